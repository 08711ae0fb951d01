"""Drivers for the instruments and the FT232H, and the VISA link beneath them."""
