"""Capacitors, and the piecewise-linear currents that charge them, integrated in closed form."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import mul

INF = math.inf
STRAY_FARADS = 1e-9
SHORT_OHMS = 0.05

# A current into a node, siemens × (volts - v), held between two bounds. In order: volts, siemens, the
# least and the most current, and the voltages below and above which it is at a bound.
Line = tuple[float, float, float, float, float, float]
Spans = list[tuple[float, float]]  # seconds and mean volts. No line has a corner inside one span

# Dielectric absorption is a ladder of RC branches, evenly spaced in log time. After a step their currents
# add up to k·C·ΔV/t, to within 5 % from 2 ms to 10 s.
_SOAK_SPACING = 1.75
_SOAK_RATES = [-1 / (1e-3 * math.exp(_SOAK_SPACING * n)) for n in range(8)]
_UNNOTICED_VOLTS = 2e-5


def source(volts: float, ohms: float, least: float = -INF, most: float = INF) -> Line:
    return volts, 1 / ohms, least, most, volts - most * ohms, volts - least * ohms


def drain(amps: float, knee: float = 1.0) -> Line:
    """Return a constant current to ground, which fades below `knee` volts."""
    return source(0.0, knee / amps, -amps, 0.0)


def amps_of(line: Line, volts: float) -> float:
    amps = line[1] * (line[0] - volts)
    return line[2] if amps < line[2] else line[3] if amps > line[3] else amps


def balance(surplus: Callable[[float], float], low: float, high: float) -> float:
    """Return the point between `low` and `high` at which a falling function crosses zero."""
    for _ in range(34):
        middle = (low + high) / 2
        low, high = (middle, high) if surplus(middle) >= 0 else (low, middle)
    return (low + high) / 2


def flow(
    v: float, farads: float, lines: Sequence[Line], left: float, spans: Spans, floor: float, ceiling: float
) -> tuple[float, float, float]:
    """Charge a node for `left` seconds, or up to a bound. Return its voltage, slope and the seconds left."""
    while True:
        amps = rising = falling = 0.0
        above, below = ceiling, floor
        for volts, siemens, least, most, low, high in lines:
            if v < low:
                amps += most
                above = low if low < above else above
            elif v > high:
                amps += least
                below = high if high > below else below
            else:
                amps += siemens * (volts - v)
                if v < high:
                    rising += siemens
                    above = high if high < above else above
                if v > low:
                    falling += siemens
                    below = low if low > below else below
        corner, siemens = (above, rising) if amps > 0 else (below, falling)
        if not amps:
            spans.append((left, v))
            return v, 0.0, 0.0
        seconds = (corner - v) * farads / amps
        if siemens:
            share = (corner - v) * siemens / amps
            seconds = -math.log1p(-share) * farads / siemens if share < 1 else INF
        arrives = seconds < left
        seconds = seconds if arrives else left
        decay = siemens * seconds / farads
        gone = -math.expm1(-decay)
        end = corner if arrives else v + amps * (gone / siemens if siemens else seconds / farads)
        spans.append((seconds, v + amps / siemens * (1 - gone / decay) if decay > 1e-5 else (v + end) / 2))
        v, left = end, left - seconds
        if not arrives or v in (floor, ceiling):
            return v, amps * (1 - gone) / farads, left


@lru_cache(maxsize=64)
def _soak_shares(dt: float) -> tuple[list[float], float]:
    """Return how far each branch moves towards its capacitor's voltage in this time, and their sum."""
    shares = [-math.expm1(dt * rate) for rate in _SOAK_RATES]
    return shares, sum(shares)


class Capacitor:
    def __init__(self, farads: float, absorption: float) -> None:
        self.farads = max(farads, STRAY_FARADS)
        self.volts = 0.0  # as of the last change of wiring; its node has the present value
        self.branch_farads = farads * absorption * _SOAK_SPACING
        self.soaked = [0.0] * len(_SOAK_RATES)


class Node:
    """Nets that are joined, with their capacitors."""

    def __init__(self, capacitors: list[Capacitor]) -> None:
        self.capacitors = capacitors
        self._soaking = [each for each in capacitors if each.branch_farads]
        self.farads = sum(each.farads for each in capacitors) or STRAY_FARADS
        self.volts = self.mean = self.peak = (
            sum(each.farads * each.volts for each in capacitors) / self.farads
        )
        self.slope = 0.0
        self.fixed: list[Line] = []  # what the fixture connects
        self.lines: list[Line] = []  # those, and what the chip adds for this step
        self.spans: Spans = []
        self.done = False
        self._last_lines: list[Line] | None = None
        self._owed = self._age = 0.0
        self._shares: list[float] = []

    def mean_amps(self, line: Line) -> float:
        """Return the mean current that one of its lines gave over the last step."""
        if len(self.spans) == 1:
            return amps_of(line, self.mean)
        return sum(t * amps_of(line, v) for t, v in self.spans) / sum(t for t, _ in self.spans)

    def run(self, dt: float, exact: bool, followers: Sequence[tuple[float, float]] = ()) -> None:
        """Advance the node by `dt` seconds.

        Each follower is a voltage, and the farads that a diode adds while the node rises above it. A node
        that is still, under the same lines as before, puts off solving unless `exact` is set.
        """
        self.done = True
        if self.lines != self._last_lines:
            self._age = 0.0
        elif (
            not exact and (owed := self._owed + dt) < self._age and abs(self.slope) * owed < _UNNOTICED_VOLTS
        ):
            self._owed, self.mean, self.peak, self.spans = owed, self.volts, self.volts, [(dt, self.volts)]
            return
        lines = self.open_step(dt)
        v, farads, left, spans = self.volts, self.farads, dt, self.spans
        for onset, more in followers:
            if v < onset and left:
                v, self.slope, left = flow(v, farads, lines, left, spans, -INF, onset)
            if v > onset or (left and sum(amps_of(line, v) for line in lines) > 0):
                farads += more
        if left:
            v, self.slope, left = flow(v, farads, lines, left, spans, -INF, INF)
        self.close_step(v, dt)
        self._last_lines = self.lines

    def open_step(self, dt: float) -> list[Line]:
        """Begin a step, and return every line, the dielectric's included."""
        if self._owed and self._last_lines is not None:
            owed, self._owed, self.spans = self._owed, 0.0, []
            lines = self._with_soak(self._last_lines, owed)
            self.close_step(flow(self.volts, self.farads, lines, owed, self.spans, -INF, INF)[0], owed)
        self.done, self.spans, self._last_lines = True, [], None
        return self._with_soak(self.lines, dt)

    def close_step(self, volts: float, dt: float) -> None:
        spans = self.spans
        self.mean = mean = spans[0][1] if len(spans) == 1 else sum(t * v for t, v in spans) / dt
        self.volts = self.peak = volts
        self._age += dt
        for each in self._soaking:
            soaked = each.soaked
            for index, share in enumerate(self._shares):
                soaked[index] += (mean - soaked[index]) * share

    def _with_soak(self, lines: list[Line], dt: float) -> list[Line]:
        if not self._soaking:
            return lines
        shares, total = _soak_shares(dt)
        self._shares, lines = shares, lines.copy()
        for each in self._soaking:
            volts = sum(map(mul, each.soaked, shares)) / total
            lines.append((volts, 1 / (dt / (each.branch_farads * total)), -INF, INF, -INF, INF))
        return lines
