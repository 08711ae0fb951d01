"""One bias rail: switching it on, loading it, and reading it through its ripple."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from instruments import Reading, StationFault
from instruments.bench import Force
from instruments.chips.lm3627x import LM36274, BiasMode
from instruments.reading import mean

from ..step import Trial
from .capacitors import MOST_FARADS
from .measuring import PATIENCE, about, settled

SIGN = {"vpos": 1, "vneg": -1}
LIGHT_AMPS = 0.002  # makes the ripple fast enough to average, and costs the rail a millivolt at most
_LIGHT_DROOP = 0.001
_IDLE_AMPS = 12e-6  # all that a rail carries with no load
_RIPPLE = 0.06  # volts peak to peak: the LM36274 gives this for VNEG
_HIGHEST = 6.5
_LOOK_CYCLES, _QUICK_CYCLES = 0.02, 0.2


def bias_chip(test: Trial) -> LM36274:
    assert isinstance(test.chip, LM36274)
    return test.chip


def switch_on(test: Trial, volts: dict[str, float], mode: BiasMode = "normal", by_pins: bool = False) -> None:
    chip, lcm_out = bias_chip(test), test.product.lcm_out_for(max(volts.values()))
    chip.rails_on({rail: chip.rail_code(each) for rail, each in volts.items()}, lcm_out, mode, by_pins)


def magnitude(test: Trial, rail: str) -> float:
    """By a look."""
    return SIGN[rail] * test.bench.fast_voltage(rail, _HIGHEST).value


def _is_steady(look: Callable[[], Reading]) -> bool:
    first, second = look(), look()
    return abs(first.value) > 1 and abs(first.value - second.value) < first.uncertainty + second.uncertainty


class Rail:
    """Without a force SMU it has no load, and a careful reading takes far longer."""

    def __init__(self, test: Trial, name: str, force: Force | None) -> None:
        self._test, self.name, self._force = test, name, force
        self._amps = LIGHT_AMPS if force else 0.0
        self._volts = 0.0

    def switch_on(self, volts: float) -> None:
        """From well below, so that the last setting's voltage cannot be taken for this one's."""
        test = self._test
        if self._volts > 0.8 * volts:
            bias_chip(test).rails_off()
            test.bench.timeline.until(
                lambda: magnitude(test, self.name) < 0.8 * volts, PATIENCE, f"{self.name.upper()} to fall"
            )
        switch_on(test, {self.name: volts})
        self._volts = volts

    def load(self, amps: float) -> None:
        assert self._force
        self._force.pull(amps)
        self._amps = amps

    def voltage(self, *, careful: bool = False, within: float = 0.04) -> Reading:
        """Once it has settled, which it should do `within` this share of its setting."""
        span = about(SIGN[self.name] * self._volts, within)
        look = partial(self._read, _LOOK_CYCLES)
        read = self._careful if careful else partial(self._read, _QUICK_CYCLES)
        if careful:  # a rail that is still rising would waste the long reading
            self._test.bench.timeline.until(partial(_is_steady, look), PATIENCE / 10, "")
        reading = settled(self._test.bench, self.name.upper(), look, read, span)
        if self._force and abs(reading.value) > 3.5 and not self._force.is_limiting():
            raise StationFault(f"the force SMU draws no load from {self.name.upper()}: check its relay")
        return reading.with_bound("load", _LIGHT_DROOP, self.name) if self._force else reading

    def _careful(self) -> Reading:
        return self._read(1) if self._force else mean([self._read(10) for _ in range(3)])

    def _read(self, cycles: float) -> Reading:
        """The mean of N periods of a sawtooth is off by at most an eighth of its height over N."""
        bench = self._test.bench
        reading = bench.voltage(self.name, expect=_HIGHEST, within=float("inf"), cycles=cycles)
        hertz = (self._amps + _IDLE_AMPS) / (MOST_FARADS[self.name] * _RIPPLE)
        left = _RIPPLE * min(0.5, bench.rack.dmm.line_hz / (8 * hertz * cycles))
        return reading.with_bound("ripple", left).exposed_to(left if cycles < 1 else 0.0)


@contextmanager
def rail_under_test(test: Trial, name: str) -> Iterator[Rail]:
    """The other rail stays off."""
    if name not in test.bench.rack.wiring.force:
        yield Rail(test, name, None)
        bias_chip(test).rails_off()
        return
    with test.bench.load(name, LIGHT_AMPS) as force:
        yield Rail(test, name, force)
        bias_chip(test).rails_off()
