"""How long a step may take, on the bench's clock and on the wall's."""

import time
from collections.abc import Callable


class Overdue(BaseException):
    """Like Ctrl-C, it passes an `except Exception`."""


class Deadline:
    def __init__(self, seconds: float, bench_time: Callable[[], float], *, renewable: bool) -> None:
        self._seconds = seconds
        self._clocks = (bench_time, time.monotonic)
        self._ends = [now() + seconds for now in self._clocks]
        self._renewable = renewable
        self._was_raised = False

    @property
    def is_over(self) -> bool:
        return any(now() >= end for now, end in zip(self._clocks, self._ends, strict=True))

    def end_now(self) -> None:
        self._ends = [now() for now in self._clocks]

    def renew(self) -> None:
        """Begin again, if this is a deadline that a person's time does not count against."""
        if self._renewable:
            self._ends = [now() + self._seconds for now in self._clocks]

    def disarm(self) -> None:
        self._was_raised = True

    def check(self) -> None:
        """Raise only once, so that what cleans up afterwards can still wait."""
        if not self._was_raised and self.is_over:
            self._was_raised = True
            raise Overdue
