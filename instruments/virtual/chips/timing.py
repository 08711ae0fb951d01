"""Ramps and filters that work from timestamps, because the circuit's steps can be of any size."""

import math
from collections.abc import Callable


class Ramp:
    """A value that moves in a straight line, over time, to `target`."""

    def __init__(self) -> None:
        self.target = 0.0
        self.end = -math.inf
        self._origin = 0.0
        self._start = -math.inf

    def head_for(self, target: float, start: float, seconds: float) -> None:
        self._origin = self.value(start)
        self._start = start
        self.target = target
        self.end = start + seconds

    def value(self, now: float) -> float:
        if now >= self.end:
            return self.target
        if now <= self._start:
            return self._origin
        return self._origin + (self.target - self._origin) * (now - self._start) / (self.end - self._start)

    def is_up(self, now: float) -> bool:
        """Return whether it is heading for a non-zero value, or is still on its way down from one."""
        return self.target > 0 or now < self.end


class Hold:
    """A fault filter: the condition must last for a time without a break."""

    def __init__(self, keep_busy: Callable[[float], None]) -> None:
        self._keep_busy = keep_busy
        self._since: float | None = None
        self._last_check = -math.inf

    def met(self, condition: bool, now: float, seconds: float, armed_at: float) -> bool:
        """Return whether the condition has lasted for `seconds`. Call this at every step.

        Time before `armed_at` does not count. The caller must keep the circuit stepping until then.
        """
        last_check, self._last_check = self._last_check, now
        if not condition:
            self._since = None
            return False
        if self._since is None:
            # A fault that is there at the first check after arming was there on arming. Dating it from the
            # check would make the chip's response time depend on the length of the step.
            self._since = armed_at if last_check < armed_at else now
        due = max(self._since, armed_at) + seconds
        self._keep_busy(due)
        return now >= due
