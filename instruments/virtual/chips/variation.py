"""One chip's random departures from its datasheet's typical values."""

from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from .base import Silicon

_SHARE_OF_LIMIT = 0.7
# The least share of typical: a large spread must not make a resistance or a current zero or negative.
_FLOOR = 0.05


class Band(NamedTuple):
    """A row of an electrical table. Where it gives no limit, the model supplies a modest one."""

    low: float
    typical: float
    high: float

    @classmethod
    def around(cls, typical: float, distance: float) -> "Band":
        return cls(typical - distance, typical, typical + distance)

    def at(self, deviation: float) -> float:
        return self.across(_SHARE_OF_LIMIT * deviation)

    def across(self, position: float) -> float:
        """Return the value at a position in the band, from the minimum at -1 to the maximum at 1."""
        reach = self.high - self.typical if position > 0 else self.typical - self.low
        return max(self.typical + position * reach, _FLOOR * self.typical)


def deviation(rng: Random, silicon: Silicon) -> float:
    """Return a random deviation within ±spread.

    A sum of uniform numbers is bell-shaped and, unlike a Gaussian, has no tails.
    """
    return silicon.spread * ((rng.random() + rng.random() + rng.random()) / 1.5 - 1)


@dataclass(frozen=True)
class SinkBudget:
    """Hard bounds on the sinks' errors at a spread of 1."""

    common_gain: float
    string_gain: float
    offset: float  # A


class SinkErrors:
    """The gain and offset of each current sink."""

    def __init__(self, rng: Random, silicon: Silicon, budget: SinkBudget, strings: int) -> None:
        common = 1 + budget.common_gain * deviation(rng, silicon)
        self._lines: list[tuple[float, float]] = []
        for string in range(1, strings + 1):
            gain = common * (1 + budget.string_gain * deviation(rng, silicon))
            offset = budget.offset * deviation(rng, silicon)
            given = silicon.led_gain.get(string)
            if given is not None:
                gain, offset = given, 0.0
            self._lines.append((gain, offset + silicon.sink_offsets.get(string, 0.0)))

    def amps(self, string: int, programmed: float) -> float:
        gain, offset = self._lines[string - 1]
        return max(gain * programmed + offset, 0.0) if programmed else 0.0
