"""Exit codes, and the errors that are not the station's fault."""

from enum import IntEnum


class ExitCode(IntEnum):
    """The command's exit codes. `ExitCode[outcome]` gives the code for a finished run."""

    PASS = 0
    FAIL = 1
    USAGE = 2
    ERROR = 3
    ABORTED = 4


_BY_SEVERITY = (ExitCode.PASS, ExitCode.USAGE, ExitCode.FAIL, ExitCode.ERROR, ExitCode.ABORTED)


class UsageError(Exception):
    """Bad usage or a bad file. Nothing was powered."""


class ShortedBoard(Exception):
    """On the lab bench, the board has VIN or a bus line shorted."""


def most_severe(*codes: ExitCode) -> ExitCode:
    """Return the exit code for several boards together."""
    return max(codes, key=_BY_SEVERITY.index)
