"""Exit codes, and the error for bad input."""

EXIT_CODES = {"PASS": 0, "FAIL": 1, "USAGE": 2, "ERROR": 3, "ABORTED": 4}


class UsageError(Exception):
    """Bad usage or a bad file. Nothing was powered."""
