"""How an SMU's voltage gets to a new level: it ramps, overshoots and comes back."""

import math

from .. import timing

_STALLED = 1.0  # V/s. An SMU whose net moves more slowly than this is in steady compliance
_SHORTEST_WAIT = 1e-4


class Settling:
    """One step of level. Voltages here are differences from the new level.

    Guess: the output moves at one speed, out to its peak and back, and the whole path takes `seconds`. If
    the current limit holds the net back, the output waits at its peak for the net to arrive.
    """

    def __init__(self, now: float, start: float, step: float, overshoot: float, seconds: float) -> None:
        self._began_at, self._start, self._peak = now, start, overshoot * step
        self.sign = math.copysign(1.0, step)
        self._way_back = seconds * overshoot / (1 + 2 * overshoot)
        self._peak_at = now + seconds - self._way_back
        self.grain = seconds / 16  # the circuit may put off solving for this long
        self._turned_at = self._gives_up_at = math.inf
        self.due = self._peak_at  # the circuit must end a step at this time

    def departure(self, now: float) -> float:
        if now > self._turned_at:
            return self._peak * max(self.due - now, 0.0) / self._way_back
        left = max(self._peak_at - now, 0.0) / (self._peak_at - self._began_at)
        return self._peak + (self._start - self._peak) * left

    def at_peak(self, now: float) -> bool:
        return self._peak_at <= now < self._turned_at

    def follow(self, now: float, volts: float, slope: float) -> None:
        """Wait at the peak, or turn back.

        `volts` is at the SMU's terminals. `slope` is the net's if the SMU is at its limit, and otherwise 0.
        """
        speed, past = self.sign * slope, self.sign * volts >= 0
        if past:
            self._gives_up_at = min(self._gives_up_at, now + timing.LONGEST_OVERSHOOT)
        if self._peak and speed > _STALLED and now < self._gives_up_at:
            distance = abs(self._peak - volts if past else volts)
            self.due = min(now + max(distance / speed, _SHORTEST_WAIT), self._gives_up_at)
        else:
            self._turned_at, self.due = now, now + self._way_back

    def is_over(self, now: float) -> bool:
        return self._turned_at <= self.due <= now
