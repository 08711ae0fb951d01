"""An operator at the line: the loop, the scanner and the screens."""
