"""VPOS and VNEG as every board is tested: accuracy, the rated load, and short detection."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from instruments import Reading, StationFault
from instruments.bench import Force
from instruments.chips.lm3627x import LM36274

from ..limits import Limit, check
from ..product import Product
from ..step import Trial, near, step
from ..uses import Uses
from ..validation import Invalid
from .registers import identity, registers

SIGN = {"vpos": 1, "vneg": -1}
RATED_VOLTS, RATED_AMPS = 5.4, 0.08
OVERLOAD_AMPS = 0.3
_SHORT_FILTER = 0.0025  # 2 ms at reset
_DROOP = 0.1  # where the datasheet deems a rail out of regulation


def bias_chip(test: Trial) -> LM36274:
    assert isinstance(test.chip, LM36274)
    return test.chip


def switch_on(test: Trial, volts: float) -> None:
    chip = bias_chip(test)
    chip.rails_on(dict.fromkeys(test.product.rails, chip.rail_code(volts)))


def rail_voltage(test: Trial, rail: str, within: float = 0.003) -> Reading:
    return test.bench.voltage(rail, expect=6.5, within=within)


def point_name(volts: float) -> str:
    return f"{volts:.2f}".removesuffix("0").replace(".", "v")


def accuracy_limits(product: Product, points: Sequence[float]) -> Iterator[Limit]:
    for volts in points:
        for rail in product.rails:
            hint = f"{rail.upper()} is out of tolerance: check {product.ball(rail)} and its capacitor"
            name = f"{rail}.voltage.{point_name(volts)}"
            derived = "" if volts == RATED_VOLTS else "at another voltage"
            limit = product.sheet[f"{rail}_accuracy"].scaled(name, "V", SIGN[rail] * volts, hint, derived)
            yield replace(limit, rows=(*limit.rows, f"{rail}_range")) if volts in (4, 6.5) else limit


def judge_accuracy(test: Trial, points: Sequence[float]) -> None:
    chip, rails = bias_chip(test), list(test.product.rails)
    test.bench.set_supply(test.product.vin, test.product.supply_limit)
    for volts in sorted(points):
        switch_on(test, volts)
        for rail in rails:
            name, reading = f"{rail}.voltage.{point_name(volts)}", rail_voltage(test, rail)
            if abs(reading.value) < volts / 2:
                test.record(name, reading, _why_collapsed(test, rail))
                return
            test.record(name, reading)
        rails.reverse()
    chip.rails_off()


def _why_collapsed(test: Trial, rail: str) -> str:
    chip, where = bias_chip(test), test.product.ball(rail)
    shorted = f"{rail}_short" in chip.bias_flags()
    chip.rails_off()
    with test.bench.force(rail, 0.1, SIGN[rail] * 0.3) as force:
        force.set(SIGN[rail] * 0.3)
        force.confirm()
    if shorted:
        return f"{rail.upper()} shorted: check {where} and its capacitor"
    return f"{rail.upper()} does not come up: check {where}, and the bias boost's inductor and capacitors"


@step(
    lambda product: accuracy_limits(product, sorted(product.rail_points)),
    needs=[identity, registers],
    uses=lambda product: Uses(mux=product.rails, force=product.rails),
)
def bias_accuracy(test: Trial) -> None:
    """VPOS and VNEG reach their set-points with no load."""
    judge_accuracy(test, test.product.rail_points)


def loaded_voltage(test: Trial, rail: str, force: Force, within: float = 0.003) -> Reading:
    reading = rail_voltage(test, rail, within)
    if abs(reading.value) > 4 and not force.is_limiting():
        raise StationFault(f"the force SMU draws no load from {rail.upper()}: check its relay")
    return reading


def _overload_limits(product: Product) -> Iterator[Limit]:
    needed = OVERLOAD_AMPS * (RATED_VOLTS + 0.4) / (0.8 * product.vin)
    if product.rails and product.supply_limit < needed:  # or VIN would give way before the rail did
        raise Invalid(f"overloading a rail takes up to {needed:.2f} A from {product.vin:g} V", "supply_limit")
    for rail in product.rails:
        row = product.sheet[f"{rail}_load"]
        hint = f"{rail.upper()} is weak: check {product.ball(rail)}, its capacitors and the bias inductor"
        source = row.source(f"still within {_DROOP:g} V at that current")
        yield Limit(f"{rail}.load_droop", "V", high=_DROOP, source=source, rows=(row.key,), hint=hint)
        yield check(f"{rail}.short_detect", "")


@step(
    _overload_limits,
    needs=[bias_accuracy],
    uses=lambda product: Uses(force=product.rails, force_reach=(6.5, OVERLOAD_AMPS)),
)
def bias_overload(test: Trial) -> None:
    """Each rail carries 80 mA without a flag, flags an overload, and recovers."""
    chip, bench = bias_chip(test), test.bench
    switch_on(test, RATED_VOLTS)
    for rail in test.product.rails:
        flag = f"{rail}_short"
        unloaded = rail_voltage(test, rail)
        chip.bias_flags()
        with bench.load(rail, RATED_AMPS) as force:
            droop = (unloaded - loaded_voltage(test, rail, force)) * SIGN[rail]
            if not test.record(f"{rail}.load_droop", droop):
                continue
            clear = flag not in chip.bias_flags()
            force.pull(OVERLOAD_AMPS)
            bench.wait(_SHORT_FILTER)
            force.pull(RATED_AMPS)
            seen = flag in chip.bias_flags()
        chip.bias_flags()
        recovered = (
            near(rail_voltage(test, rail).value, unloaded.value, 0.05) and flag not in chip.bias_flags()
        )
        what = (
            "is set with no overload" if not clear else "never set" if not seen else "or rail did not recover"
        )
        note = f"{rail.upper()}'s short flag {what}: replace the chip"
        test.record(f"{rail}.short_detect", clear and seen and recovered, note)
    chip.rails_off()
