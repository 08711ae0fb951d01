"""Ramps and filters that work from timestamps, because the circuit's steps can be of any size."""

import math
from collections.abc import Callable


class Ramp:
    """A straight line in time from where it stood to `target`."""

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
        """Whether it is bound for a non-zero value or still on its way down from one."""
        return self.target > 0 or now < self.end


class Hold:
    """A fault filter: the condition must last for a time without a break."""

    def __init__(self, keep_busy: Callable[[float], None]) -> None:
        self._keep_busy = keep_busy
        self._since: float | None = None
        self._last_look = -math.inf

    def met(self, condition: bool, now: float, seconds: float, armed_at: float) -> bool:
        """Call at every step. Time before `armed_at` does not count; keep the circuit stepping until then."""
        last_look, self._last_look = self._last_look, now
        if not condition:
            self._since = None
            return False
        if self._since is None:
            # A fault that is there at the first look after arming was there on arming. Dating it from
            # the look would make the chip's response time depend on the length of the step.
            self._since = armed_at if last_look < armed_at else now
        due = max(self._since, armed_at) + seconds
        self._keep_busy(due)
        return now >= due
