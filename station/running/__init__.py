"""One board, from its admission to its record."""
