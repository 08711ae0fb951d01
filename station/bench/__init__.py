"""A station file, or the virtual bench, made into a station that this process owns."""
