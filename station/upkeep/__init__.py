"""Whether the station is sound: the doctor, the fixture's calibration, the golden board and the budget."""
