"""Checking that the station works: the doctor, fixture calibration, the golden board and the budget."""
