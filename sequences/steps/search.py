"""Finding the voltage at which a comparator trips."""

from collections.abc import Callable
from dataclasses import dataclass

from instruments import Reading
from instruments.bench import BenchDriver, Force

_RESOLUTION = 0.045
_RETREAT = 1.5  # more than any of these chips' hysteresis


@dataclass
class Search:
    """Bisects with the force SMU, approaching from below each time, so hysteresis plays no part."""

    bench: BenchDriver
    force: Force
    net: str
    tripped: Callable[[], bool]  # reads the flag, which clears it
    floor: float  # the net's own voltage, which the SMU must not fight
    seconds_per_volt: float = 0.0
    _volts: float = 0.0
    _latched: bool = True

    def go(self, volts: float) -> None:
        self.force.set(volts)
        self.bench.wait(abs(volts - (self._volts or self.floor)) * self.seconds_per_volt)
        self._volts = volts

    def rearm(self, below: float) -> None:
        self.go(max(below - _RETREAT, self.floor))
        self.tripped()
        self._latched = False

    def _trips(self, volts: float, below: float) -> bool:
        if self._latched:
            self.rearm(below)
        self.go(volts)
        self._latched = self.tripped()
        return self._latched

    def _bisect(self, low: float, high: float) -> tuple[float, float]:
        while high - low > _RESOLUTION:
            middle = (low + high) / 2
            low, high = (low, middle) if self._trips(middle, low) else (middle, high)
        return low, high

    def find(self, lowest: float, highest: float) -> tuple[Reading | None, str]:
        """The threshold, or why there is none. It may lie below `lowest`; the SMU never exceeds `highest`."""
        self._latched = True
        low, high = self._bisect(lowest, highest)
        if high == highest and not self._trips(highest, low):
            self.force.confirm()
            return None, f"no trip up to {highest:g} V"
        if low == lowest and self._trips(lowest, lowest):
            low, high = self._bisect(self.floor, lowest)
            if low == self.floor:
                self.force.confirm()
                return None, f"the flag is set even at {high:.1f} V"
        # The SMU's own setting is good to only 50 mV on this range, so the meter gives the value.
        self.go((low + high) / 2)
        self._latched = True
        reading = self.bench.voltage(self.net, expect=high, within=0.01)
        if abs(reading.value - self._volts) > 0.2:
            self.force.confirm()
            return None, f"{self.net.upper()} is held at {reading.value:.1f} V"
        return reading.with_bound("search step", (high - low) / 2), ""
