"""Finding the voltage at which one of the chip's over-voltage comparators trips."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from instruments import Reading, StationFault
from instruments.bench import BenchDriver
from instruments.force import Force

from .readings import SHORT_TIMEOUT, TIMEOUT, mains_cycles

_FAST_STEP, _CAREFUL_STEP = 0.06, 0.012  # volts between the last level that trips and the last that does not
_RETREAT = 1.5  # volts: more than any of these chips' hysteresis
_STEADY = 0.05  # volts between two fast readings; the SMU's limit moves 100 µF by more
_DELAY_MARGIN = 1.5  # allows for a flag that the chip samples
_LONGEST_DELAY = 2.0  # seconds; a flag that seems slower than this is not repeating
_READ_WITHIN = 0.01  # volts
_FOLLOWS = 0.2  # volts: a net that the SMU controls is within this of the SMU's level


class NoThreshold(Exception):
    """The comparator does not trip anywhere that the search may go."""


class AlwaysTripped(NoThreshold):
    """The comparator is tripped even at the voltage that the net has by itself."""

    def __init__(self, volts: float) -> None:
        super().__init__(f"the flag is set even at {volts:.1f} V")
        self.volts = volts


@dataclass
class Search:
    """Bisects with the force SMU. Each level is approached from below, so hysteresis plays no part.

    Below the voltage that the net's own boost holds, the SMU only loads it.
    """

    bench: BenchDriver
    force: Force
    net: str
    tripped: Callable[[], bool]  # reads the flag, which clears it
    bottom: float  # the SMU goes no lower
    _latched: bool = True
    _delay: float = 0.0  # the most seconds from a new level to the flag
    _low: float = 0.0
    _high: float = 0.0

    def find(self, lowest: float, highest: float) -> Reading:
        """Return the threshold, or raise `NoThreshold`. The SMU never goes above `highest`."""
        timeline = self.bench.timeline
        self.rearm(lowest)
        start = timeline.now()
        self.force.set(highest)
        self._latched = self.bench.wait_until(self.tripped, TIMEOUT, "an over-voltage flag")
        if not self._latched:
            self.force.confirm()
            raise NoThreshold(f"no trip up to {highest:g} V")
        self._delay = _DELAY_MARGIN * (timeline.now() - start)  # no later step of voltage is as large
        self._low, self._high = lowest, highest
        return self._narrow(_FAST_STEP, careful=False)

    def refine(self) -> Reading:
        """Return the threshold that was just found, now in finer steps and over a whole mains cycle."""
        return self._narrow(_CAREFUL_STEP, careful=True)

    def rearm(self, below: float) -> None:
        """Come down until the comparator lets go. A boost that holds the net steady shows that it has."""
        bench, last = self.bench, math.inf
        self.force.set(max(below - _RETREAT, self.bottom))
        for _ in bench.timeline.polls(TIMEOUT, f"{self.net.upper()} to fall"):
            if not self.force.is_limiting():
                break
            before, last = last, bench.fast_voltage(self.net, below).value
            if abs(last - before) < _STEADY:
                break
        if not bench.wait_until(lambda: not self.tripped(), SHORT_TIMEOUT, "a flag to clear"):
            self.force.confirm()  # the flag would also stay set if the SMU had not come down
            raise AlwaysTripped(bench.voltage(self.net, expect=below).value)
        self._latched = False

    def _trips(self, volts: float) -> bool:
        if self._latched:
            self.rearm(self._low)
        start = self.bench.timeline.now()
        self.force.set(volts)
        self.bench.wait(self._delay - (self.bench.timeline.now() - start))
        self._latched = self.tripped()
        return self._latched

    def _narrow(self, resolution: float, *, careful: bool) -> Reading:
        while self._delay < _LONGEST_DELAY:
            while self._high - self._low > resolution:
                middle = (self._low + self._high) / 2
                if self._trips(middle):
                    self._high = middle
                else:
                    self._low = middle
            # The SMU's own setting is good to only 50 mV on this range, so the meter gives the value.
            # The time that the meter takes also shows that the last level was not merely slow to trip.
            if not self._trips(self._low):
                cycles = mains_cycles(careful)
                reading = self.bench.voltage(self.net, expect=self._high, within=_READ_WITHIN, cycles=cycles)
                if not self.tripped():
                    return self._threshold(reading)
                self._delay *= 2
            if self._low <= self.bottom:
                raise AlwaysTripped(self.bench.voltage(self.net, expect=self._high).value)
            self._latched, self._high, self._low = True, self._low, max(self._low - _RETREAT, self.bottom)
        raise StationFault(
            f"{self.net.upper()}'s over-voltage flag does not repeat: check the force SMU's leads for noise"
        )

    def _threshold(self, below: Reading) -> Reading:
        if abs(below.value - self._low) > _FOLLOWS:
            self.force.confirm()
            raise NoThreshold(f"{self.net.upper()} is held at {below.value:.1f} V")
        half_step = (self._high - self._low) / 2
        return (below + half_step).with_bound("search step", half_step)
