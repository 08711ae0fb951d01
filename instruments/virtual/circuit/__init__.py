"""The board and the fixture as one circuit, which every emulated instrument touches."""
