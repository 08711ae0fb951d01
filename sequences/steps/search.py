"""Finding the voltage at which a comparator trips."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from instruments import Reading, StationFault
from instruments.bench import BenchDriver, Force

from .measuring import NO_EVENT, PATIENCE

_QUICK, _CAREFUL = 0.06, 0.012  # volts between the last level that trips and the last that does not
_RETREAT = 1.5  # volts: more than any of these chips' hysteresis
_STEADY = 0.05  # volts between two looks; the SMU's limit moves 100 µF by more


class NoThreshold(Exception):
    """The comparator does not trip anywhere that the search may go."""


class AlwaysTripped(NoThreshold):
    """It trips at the net's own voltage."""

    def __init__(self, volts: float) -> None:
        super().__init__(f"the flag is set even at {volts:.1f} V")
        self.volts = volts


@dataclass
class Search:
    """Bisects with the force SMU, approaching from below each time, so hysteresis plays no part.

    Below the voltage that the net's boost holds, the SMU only loads it.
    """

    bench: BenchDriver
    force: Force
    net: str
    tripped: Callable[[], bool]  # reads the flag, which clears it
    bottom: float  # the SMU goes no lower
    _latched: bool = True
    _delay: float = 0.0  # seconds from a new level to the flag, at the most
    _low: float = 0.0
    _high: float = 0.0

    def rearm(self, below: float) -> None:
        """Come down until the comparator lets go. A boost that holds the net steady shows that it has."""
        bench, last = self.bench, math.inf
        self.force.set(max(below - _RETREAT, self.bottom))
        for _ in bench.timeline.polls(PATIENCE, f"{self.net.upper()} to fall"):
            if not self.force.is_limiting():
                break
            before, last = last, bench.fast_voltage(self.net, below).value
            if abs(last - before) < _STEADY:
                break
        if not bench.timeline.until(lambda: not self.tripped(), PATIENCE / 5, "a flag to clear"):
            raise AlwaysTripped(bench.voltage(self.net, expect=below).value)
        self._latched = False

    def _trips(self, volts: float, below: float, patience: float, event: str = NO_EVENT) -> bool:
        if self._latched:
            self.rearm(below)
        self.force.set(volts)
        self._latched = self.bench.timeline.until(self.tripped, patience, event)
        return self._latched

    def find(self, lowest: float, highest: float) -> Reading:
        """The threshold. It may lie below `lowest`; the SMU never exceeds `highest`."""
        timeline = self.bench.timeline
        self.rearm(lowest)
        start = timeline.now()
        if not self._trips(highest, lowest, PATIENCE, "an over-voltage flag"):
            self.force.confirm()
            raise NoThreshold(f"no trip up to {highest:g} V")
        # No later step is longer than that one. Half as much again allows for a flag that is sampled.
        self._delay = 1.5 * (timeline.now() - start)
        self._low, self._high = lowest, highest
        return self._narrow(_QUICK, 0.0)

    def refine(self) -> Reading:
        """The threshold that was just found, in finer steps and over a whole mains cycle."""
        return self._narrow(_CAREFUL, 1.0)

    def _trips_soon(self, volts: float) -> bool:
        if self._latched:
            self.rearm(self._low)
        start = self.bench.timeline.now()
        self.force.set(volts)
        self.bench.wait(self._delay - (self.bench.timeline.now() - start))
        self._latched = self.tripped()
        return self._latched

    def _narrow(self, resolution: float, cycles: float) -> Reading:
        while self._delay < 4 * PATIENCE:
            while self._high - self._low > resolution:
                middle = (self._low + self._high) / 2
                if self._trips_soon(middle):
                    self._high = middle
                else:
                    self._low = middle
            # The SMU's own setting is good to only 50 mV on this range, so the meter gives the value.
            # The time that it takes also shows that the last level was not merely slow to trip.
            if not self._trips_soon(self._low):
                reading = self.bench.voltage(self.net, expect=self._high, within=0.01, cycles=cycles)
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
        if abs(below.value - self._low) > 0.2:
            self.force.confirm()
            raise NoThreshold(f"{self.net.upper()} is held at {below.value:.1f} V")
        half_step = (self._high - self._low) / 2
        return (below + half_step).with_bound("search step", half_step)
