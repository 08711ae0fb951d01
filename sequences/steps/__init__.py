"""The built-in steps. Each leaves the backlight and the rails in a state that any other can start from."""
