"""The bias block's capacitors and discharge paths, in the dark, before its boost runs."""

from collections.abc import Iterator

from ..limits import Limit, check
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .blame import joint
from .capacitors import CHARGING_AMPS, capacitor_limit, charge, leak_limit, record_capacitance
from .measuring import PATIENCE
from .rail import SIGN, bias_chip
from .registers import identity, registers

_LOW_VOLTS = 0.5
_DISCHARGES = 0.0005  # amperes at half a volt: 1 kΩ, where the datasheet allows 80 Ω


def _rail_limits(product: Product) -> Iterator[Limit]:
    for rail in product.rails:
        yield leak_limit(product, rail)
        yield capacitor_limit(rail)
        hint = (
            f"{rail.upper()}'s discharge resistor does not conduct: check for an open joint at "
            f"{joint(product, rail, ['lcm_out'])}; if it is sound, replace the chip"
        )
        yield check(f"{rail}.discharge_path", hint)


@step(
    _rail_limits,
    needs=[identity, registers],
    uses=lambda product: Uses(mux=product.rails, force=product.rails),
    optional=True,
)
def rail_capacitors(test: Trial) -> None:
    """Below LCM_OUT, which rests a diode under VIN, so that nothing inside the chip conducts."""
    chip, top = bias_chip(test), min(2.5, test.product.vin - 0.8)
    for rail in test.product.rails:
        sign = SIGN[rail]
        chip.rails_off(discharge=False)
        with test.bench.force(rail, CHARGING_AMPS, sign * top) as force:
            leak = charge(test, rail, force, sign * top)
            if not test.record(f"{rail}.dark_current", leak):
                continue
            record_capacitance(test, rail, force.set, sign * top, sign * _LOW_VOLTS, max(leak.value, 0.0))
            force.set(sign * _LOW_VOLTS, CHARGING_AMPS)
            chip.rails_off()
            for _ in test.bench.timeline.polls(PATIENCE / 5, "a discharge resistor"):
                if conducts := sign * force.current(quick=True).value > _DISCHARGES:
                    break
            test.record(f"{rail}.discharge_path", conducts)
    chip.rails_off()


def _lcm_top(product: Product) -> float:
    return min(6.0, product.max_lcm_out)


def _lcm_limits(product: Product) -> Iterator[Limit]:
    if product.rails and _lcm_top(product) > product.vin + 0.5:
        yield leak_limit(product, "lcm_out")
        yield capacitor_limit("lcm_out")


@step(
    _lcm_limits,
    needs=[identity, registers],
    uses=lambda _: Uses(mux=["lcm_out"], force=["lcm_out"]),
    optional=True,
)
def lcm_capacitor(test: Trial) -> None:
    """Above VIN, where the boost's body diode, if it has one, does not conduct."""
    product, top = test.product, _lcm_top(test.product)
    with test.bench.force("lcm_out", CHARGING_AMPS, top) as force:
        leak = charge(test, "lcm_out", force, top)
        if test.record("lcm_out.dark_current", leak):
            record_capacitance(test, "lcm_out", force.set, top, product.vin, max(leak.value, 0.0))
            force.set(product.vin, CHARGING_AMPS)  # or a charge left here could pass for the boost's
            force.arrive(PATIENCE / 5)
