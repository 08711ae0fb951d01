"""Station, product and limits files in; whole files out."""
