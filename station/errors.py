"""Exit codes, and the errors that are not the station's fault."""

EXIT_CODES = {"PASS": 0, "FAIL": 1, "USAGE": 2, "ERROR": 3, "ABORTED": 4}


class UsageError(Exception):
    """Bad usage or a bad file. Nothing was powered."""


class ShortedBoard(Exception):
    """On the lab bench, the board has VIN or a bus line shorted."""


def gravest(*outcomes: str) -> str:
    """The one that gives several boards their exit code."""
    return max(outcomes, key=("PASS", "USAGE", "FAIL", "ERROR", "ABORTED", "UNSAFE").index)
