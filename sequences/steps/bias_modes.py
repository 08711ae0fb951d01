"""The ways in which the rails are switched on and off: the enable pins, the wake modes and the discharge."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

from instruments.chips.bias import BiasMode

from ..engine.context import StepContext
from ..engine.limits import Limit, check, from_row
from ..engine.requirements import Requirements
from ..engine.step import step
from ..measure.rails import SIGN, force_idle_rail, magnitude, switch_rails_on
from ..measure.readings import TIMEOUT, UNEXPECTED, settled
from ..product import Product

_DISCHARGE_VOLTS = 1.0  # on a rail that is off; low enough that the resistor does not warm up
_LEAST_AMPS, _MOST_AMPS = 0.001, 0.1  # for 1 kΩ to 10 Ω. Below that the SMU limits, and the ratio still holds
_CLEAR_OF_NOISE = 10  # times its uncertainty, that a current must be for a resistance to follow from it

_NEAR_VOLTS = 0.4  # tells a rail that is off, one at VIN and one at its setting apart
_STAYS_OFF_SECONDS = 0.05  # far longer than a rail takes to start


def _discharge_limits(product: Product) -> Iterator[Limit]:
    for rail in product.rails:
        yield from_row(f"{rail}.discharge", product.sheet[f"{rail}_discharge"])


@step(limits=_discharge_limits, requires=lambda product: Requirements(mux=product.rails, force=product.rails))
def bias_discharge(test: StepContext) -> None:
    """Put 1 V on each rail while it is off, and measure its discharge resistor."""
    bench = test.bench
    test.chip.bias.rails_off()
    for rail in test.product.rails:
        sign = SIGN[rail]
        with force_idle_rail(test, rail, _MOST_AMPS, sign * _DISCHARGE_VOLTS) as force:
            force.set(sign * _DISCHARGE_VOLTS)
            force.arrive(TIMEOUT)
            force.confirm()
            span = (_LEAST_AMPS, _MOST_AMPS) if sign > 0 else (-_MOST_AMPS, -_LEAST_AMPS)
            amps = settled(bench, f"{rail.upper()}'s discharge", force.current, force.current, span)
            volts = bench.voltage(rail, expect=_DISCHARGE_VOLTS)
        conducts = sign * amps.value > _CLEAR_OF_NOISE * amps.uncertainty
        test.record(f"{rail}.discharge", (volts / amps).in_unit("Ohm") if conducts else None)


def _mode_limits(product: Product) -> Iterator[Limit]:
    for rail in product.rails:
        if product.may_have_pin(product.bias.enable_pins[rail]):
            yield check(f"{rail}.enable_pin")
    if product.rails and product.may_have_pin(product.bias.sequence_pin):
        yield from (check(f"bias.{mode}") for mode in ("auto_sequence", "wake1", "wake2"))


def _mode_requirements(product: Product) -> Requirements:
    pins = [pin for pin in product.bias.enable_pins.values() if product.may_have_pin(pin)]
    return Requirements(mux=product.rails, pins=pins)


@step(limits=_mode_limits, requires=_mode_requirements)
def bias_modes(test: StepContext) -> None:
    """Try each mode in which a pin switches the rails: off while it is low, on while it is high, then off."""
    product, bench = test.product, test.bench
    programmed = dict.fromkeys(product.rails, product.working_rail)

    def are_at(volts: Mapping[str, float]) -> bool:
        """Return whether these rails are at these magnitudes, and the others at zero."""
        return all(
            math.isclose(magnitude(test, rail), volts.get(rail, 0.0), rel_tol=0, abs_tol=_NEAR_VOLTS)
            for rail in product.rails
        )

    def follows(mode: BiasMode, pin: str, expected: Mapping[str, float]) -> bool:
        are_off = partial(are_at, {})
        switch_rails_on(test, programmed, mode, by_pins=not mode.startswith("wake"))
        was_off = bench.wait_until(are_off, TIMEOUT, "the rails to fall")
        stays_off = not bench.wait_until(lambda: not are_off(), _STAYS_OFF_SECONDS, UNEXPECTED)
        with bench.raised([pin]):
            rises = bench.wait_until(partial(are_at, expected), TIMEOUT, "the rails to rise")
        falls = bench.wait_until(are_off, TIMEOUT, "the rails to fall")
        return was_off and stays_off and rises and falls

    for rail in product.rails:
        if product.may_have_pin(pin := product.bias.enable_pins[rail]):
            test.record(f"{rail}.enable_pin", follows("normal", pin, {rail: programmed[rail]}))
    if product.may_have_pin(pin := product.bias.sequence_pin):
        test.record("bias.auto_sequence", follows("auto_sequence", pin, programmed))
        test.record("bias.wake1", follows("wake1", pin, dict.fromkeys(product.rails, product.vin)))
        test.record("bias.wake2", follows("wake2", pin, programmed))
    test.chip.bias.rails_off()
