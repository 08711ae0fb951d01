"""Methods of measuring that the steps share. They return readings, and record nothing."""
