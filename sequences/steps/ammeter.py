"""One sink's current: in the fixture's shunt, or from the force SMU if the board has its own LEDs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial

from instruments import Reading
from instruments.bench import Force
from instruments.chips.chip import Level, Lighting, Polarity

from ..product import Product
from ..step import Trial
from ..uses import Uses
from .measuring import PATIENCE, settled

# Of the current, asked of the meter. The shunt and its relay bring it to under 0.15 %, and matching to a
# tenth of its limit.
_FINE, _FINE_FOR_MATCHING = 0.0008, 0.0006  # the second is for each per cent of that limit
_SPAN = 0.12  # about the nominal current: wider than any limit
_PLAIN_TO_SEE = 0.001  # amperes that a look can tell from nothing, on any legal bench
_HELD_AT = 0.8  # volts: above the headroom that any of these chips regulates to
_LEAST_AMPS, _MOST_AMPS = 50e-6, 0.04


class Ammeter(ABC):
    """Lights a string, with `others` beside it, and waits for its current."""

    def __init__(self, test: Trial, string: int, lit: Collection[int]) -> None:
        self._test, self._string, self._lit = test, string, lit
        self._steady: Level | None = None  # the last level that was seen to settle
        self._reach = 0.0  # the most that may be flowing
        self._fine = min(_FINE, _FINE_FOR_MATCHING * (test.product.sheet["led_matching"].max or 1))

    @abstractmethod
    def fast_current(self) -> Reading: ...

    @abstractmethod
    def _read(self, amps: float, within: float, careful: bool) -> Reading: ...

    def light(self, level: Level, pwm: Polarity | None = None) -> None:
        product, chip = self._test.product, self._test.chip
        self._reach = max(self._reach, chip.nominal(level))
        chip.light(Lighting(self._lit, level, product.ovp_for(product.most_amps), pwm=pwm))

    def current(self, level: Level, *, within: float | None = None, careful: bool = False) -> Reading:
        chip, before = self._test.chip, self._steady
        self.light(level)
        amps, other = chip.nominal(level), chip.also_nominal(level)
        is_step_down = before and before.mapping == level.mapping and chip.nominal(before) >= amps
        reading = self.settled(min(amps, other), amps, within, careful, from_above=bool(is_step_down))
        self._steady, self._reach = level, amps
        return reading

    def settled(
        self,
        least: float,
        most: float,
        within: float | None = None,
        careful: bool = False,
        *,
        from_above: bool = False,
        patience: float = PATIENCE,
    ) -> Reading:
        """A current that should lie between these two."""

        def read() -> Reading:
            return self._read(most, within or self._fine * most, careful)

        # Hum could make a boost that has not started look like a small current.
        look = self.fast_current if from_above or least >= _PLAIN_TO_SEE else read
        span = (1 - _SPAN) * least, (1 + _SPAN) * most
        return settled(self._test.bench, f"LED{self._string}'s current", look, read, span, patience)

    def dark_current(self, patience: float) -> Reading:
        """What is left once the string has gone out."""
        self._test.bench.timeline.until(
            lambda: self.fast_current().value < _PLAIN_TO_SEE / 5, patience, "a string to go out"
        )
        span = -_LEAST_AMPS / 10, _LEAST_AMPS / 10
        read = partial(self._read, _LEAST_AMPS, _LEAST_AMPS / 100, True)
        return settled(self._test.bench, f"LED{self._string}'s current", read, read, span)


class _Shunt(Ammeter):
    def fast_current(self) -> Reading:
        return self._test.bench.led_current(self._string, expect=self._reach, within=math.inf)

    def _read(self, amps: float, within: float, careful: bool) -> Reading:
        return self._test.bench.led_current(self._string, expect=amps, within=within, cycles=careful)


class _HeldPin(Ammeter):
    """With its pin held above the headroom, the boost rests and the SMU feeds the sink."""

    def __init__(self, test: Trial, string: int, force: Force) -> None:
        super().__init__(test, string, [string])
        self._force, self._limit = force, 0.0

    def _allow(self, amps: float) -> None:
        if (limit := max(1.3 * amps, 90e-6)) != self._limit:
            self._limit = limit
            self._force.set(_HELD_AT + amps * self._test.bench.rack.wiring.force_series_ohms, limit)

    def light(self, level: Level, pwm: Polarity | None = None) -> None:
        # First, or the pin would sag and the boost run.
        self._allow(max(self._reach, self._test.chip.nominal(level)))
        super().light(level, pwm)

    def fast_current(self) -> Reading:
        self._allow(self._reach)
        return self._force.current(quick=True)

    def _read(self, amps: float, within: float, careful: bool) -> Reading:
        while True:  # to ever finer ranges, while the SMU's limit surely stays above the current
            seen, limit = self._force.current(quick=True), self._limit
            self._allow(max(amps, seen.value + seen.uncertainty))
            if self._limit > limit / 2:
                return self._force.current()


def ammeter_uses(product: Product) -> Uses:
    if product.leds == "fixture":
        return Uses(mux=product.shunts)
    return Uses(mux=["bl_out", *product.led_pins], force=product.led_pins)


@contextmanager
def ammeter(test: Trial, string: int, beside: Collection[int] = ()) -> Iterator[Ammeter]:
    """The strings `beside` it are lit too, where that can be done."""
    product, bench = test.product, test.bench
    if product.leds == "fixture":
        # Lit alone, a string cannot be passed by clip leads that are on its neighbour's shunt.
        yield _Shunt(test, string, {string} if bench.rack.leads else {string, *beside})
        return
    test.chip.leds_off()
    bench.discharge(product.vin + 1)  # or the string would go on conducting from the capacitor
    ceiling = _HELD_AT + _MOST_AMPS * bench.rack.wiring.force_series_ohms
    with bench.force(f"led{string}", _MOST_AMPS, ceiling) as force:
        force.set(_HELD_AT)
        force.confirm()
        yield _HeldPin(test, string, force)
        test.chip.leds_off()
