"""The emulated instruments and the emulated FT232H, as their clients see them on the wire."""
