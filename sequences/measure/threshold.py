"""Finding the voltage at which one of the chip's over-voltage comparators trips.

A source overshoots by a share of each step, and a comparator latches on the peak. So the search only ever
climbs. A quick climb finds roughly where the flag sets. A second climb then starts just below that, in steps
that are small and fully settled, and the meter reads the one at which the flag sets.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from instruments import Reading
from instruments.force import Force
from instruments.source import OVERSHOOT

from ..engine.context import StepContext
from ..engine.tuning import Setting
from .readings import SHORT_TIMEOUT, TIMEOUT, UNEXPECTED, mains_cycles

SEARCH_STEP = Setting("search_step", "V", 0.045, 0.01, 0.1, "The step of the climb that finds a threshold.")

_COARSE_STEP = 0.2  # volts
_CAREFUL_SHARE = 12 / 45  # of the search step, for a threshold that is near a limit
_MOST_LEAD = 0.4  # volts by which the SMU's level may be ahead of the net before the next coarse step
_BACK_OFF = 0.3  # volts by which the second climb starts lower, if the flag is set at its start
_RETREAT = 1.5  # volts: more than any of these chips' hysteresis
_SHARE_OF_THE_WAY = 1 / (1 + OVERSHOOT)  # a step that goes this far cannot overshoot its goal
_LAST_STEP = 0.35  # volts: the most that an approach ends with
_LEVEL_ERROR = 0.1  # volts: an SMU's level on its widest range, with the noise of a fast reading
_LEVEL_RESOLUTION = 0.005  # volts, of a 2400 on that range
_FOLLOWS = 0.2  # volts: a net that the SMU controls is within this of the SMU's level
_STEADY = 0.05  # volts between two fast readings; the SMU's limit moves 100 µF by more
_READ_WITHIN = 0.01  # volts
_FLAG_SECONDS = 0.003  # the only filter that a datasheet gives takes 1 ms; a slower flag is timed
_DELAY_MARGIN = 1.5  # allows for a flag that the chip samples


class NoThreshold(Exception):
    """The comparator does not trip anywhere that the search may go."""


class AlwaysTripped(NoThreshold):
    """The comparator is tripped even at the voltage that the net has by itself."""

    def __init__(self, volts: float) -> None:
        super().__init__(f"the flag is set even at {volts:.1f} V")
        self.volts = volts


@dataclass
class Search:
    """Climbs with the force SMU, from a level of `bottom`, until the flag sets.

    Below the voltage that the net's own boost holds, the SMU only loads it.
    """

    test: StepContext
    force: Force
    net: str
    tripped: Callable[[], bool]  # reads the flag, which clears it
    bottom: float  # the SMU goes no lower

    def __post_init__(self) -> None:
        self.bench, self._step = self.test.bench, self.test.tuning[SEARCH_STEP]
        self._level = self._highest = self._found = self.bottom
        self._flag_seconds = _FLAG_SECONDS

    def find(self, lowest: float, highest: float) -> Reading:
        """Return the threshold, or raise `NoThreshold`. The SMU's level never goes above `highest`."""
        timeline, self._highest = self.bench.timeline, highest
        self.rearm(lowest)
        self.approach(lowest)
        seen = [(timeline.now(), self._level - _LEVEL_ERROR)]  # when the net had each voltage, with no flag
        while True:
            sample = timeline.now(), self._volts()
            if self.tripped() or self._trips_late_at_the_top():
                break
            seen.append(sample)
            self._step_to(min(self._level + _COARSE_STEP, highest), within=_MOST_LEAD)
        flagged_at = timeline.now()
        while True:
            threshold = self._narrow(seen[-1][1] - self._step, self._step, careful=False)
            # A flag that stayed clear while the net was above the threshold is slow, and needs longer steps.
            past = [at for at, volts in seen if volts > threshold.value + _LEVEL_ERROR]
            delay = flagged_at - past[0] if past else 0.0
            timeline.note_wait("an over-voltage flag", delay, self.test.tuning[TIMEOUT])
            if delay <= self._flag_seconds:
                return threshold
            self._flag_seconds = _DELAY_MARGIN * delay

    def refine(self) -> Reading:
        """Return the threshold that was just found, now in finer steps and over whole mains cycles."""
        return self._narrow(self._found - self._step, _CAREFUL_SHARE * self._step, careful=True)

    def rearm(self, below: float) -> None:
        """Come down to well under this voltage, and wait for the comparator to let go."""
        bench, last, level = self.bench, math.inf, max(below - _RETREAT, self.bottom)
        if level <= self._level:
            self._set(level)
            for _ in bench.timeline.polls(self.test.tuning[TIMEOUT], f"{self.net.upper()} to fall"):
                before, last = last, self._volts()
                if last < level + _FOLLOWS or abs(last - before) < _STEADY:  # a boost may hold it up
                    break
        if not bench.wait_until(
            lambda: not self.tripped(), self.test.tuning[SHORT_TIMEOUT], "a flag to clear"
        ):
            self.force.confirm()  # the flag would also stay set if the SMU had not come down
            raise AlwaysTripped(bench.voltage(self.net, expect=below).value)

    def approach(self, volts: float) -> None:
        """Climb to this level in ever smaller steps. The last one is not waited for."""
        while (left := volts - self._level) > _LAST_STEP:
            self._step_to(self._level + _SHARE_OF_THE_WAY * left, within=max(OVERSHOOT * left, _FOLLOWS))
        self._set(volts)

    def _set(self, volts: float) -> None:
        self.force.set(volts)
        self._level = volts

    def _volts(self) -> float:
        return self.bench.fast_voltage(self.net, self._highest).value

    def _step_to(self, volts: float, within: float) -> None:
        """Make one step, and wait for the net to follow, so that steps cannot add up to a larger one."""
        self._set(volts)
        if not self.bench.wait_until(
            lambda: self._volts() > volts - within, self.test.tuning[TIMEOUT], f"{self.net.upper()} to rise"
        ):
            raise self._is_held()

    def _trips_late_at_the_top(self) -> bool:
        """At the highest level, give the flag time to set, and raise if it does not."""
        if self._level < self._highest:
            return False
        if self.bench.wait_until(self.tripped, self.test.tuning[TIMEOUT], UNEXPECTED):
            return True
        self.force.confirm()
        raise NoThreshold(f"no trip up to {self._highest:g} V")

    def _trips_once_settled(self) -> bool:
        self.bench.wait(self.force.settling_seconds + self._flag_seconds)
        return self.tripped()

    def _narrow(self, start: float, step: float, *, careful: bool) -> Reading:
        """Climb in fine steps from `start`, or from lower down if the comparator trips there already."""
        step *= self.test.variation.step_share
        start = min(start, self._level - step)  # so one wrong fast reading cannot raise the SMU's level
        while True:
            start = max(start, self.bottom)
            self.rearm(start)
            self.approach(start)
            if not self._trips_once_settled():
                break
            if start <= self.bottom:
                raise AlwaysTripped(self.bench.voltage(self.net, expect=self._highest).value)
            start -= _BACK_OFF
        while True:
            self._set(min(self._level + step, self._highest))
            if self._trips_once_settled() or self._trips_late_at_the_top():
                break
        # The SMU's own level is good to only 50 mV on this range, so the meter gives the value.
        cycles = mains_cycles(careful)
        above = self.bench.voltage(self.net, expect=self._highest, within=_READ_WITHIN, cycles=cycles)
        if abs(above.value - self._level) > _FOLLOWS:
            raise self._is_held()
        # The comparator did not trip a step lower, and did at this level or at the overshoot past it.
        self._found = self._level - step / 2
        middle = above - (1 - OVERSHOOT) * step / 2
        return middle.with_bound("search step", (1 + OVERSHOOT) * step / 2 + _LEVEL_RESOLUTION / 2)

    def _is_held(self) -> NoThreshold:
        self.force.confirm()
        volts = self.bench.voltage(self.net, expect=self._highest).value
        return NoThreshold(f"{self.net.upper()} is held at {volts:.1f} V")
