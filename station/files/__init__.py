"""Reading station, product and limits files, and writing output files atomically."""
