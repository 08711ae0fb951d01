"""The bias block in depth, for first articles and audits."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from instruments import Reading
from instruments.chips.lm3627x import BiasMode

from ..limits import Limit, around, check
from ..product import Product
from ..step import Trial, near, step
from ..uses import Uses
from . import bias
from .bias import RATED_AMPS, RATED_VOLTS, bias_accuracy, bias_overload, working_volts
from .measuring import NO_EVENT, PATIENCE, about, settled
from .pins import ENABLES
from .rail import LIGHT_AMPS, SIGN, bias_chip, magnitude, rail_under_test, switch_on
from .search import NoThreshold, Search

_LCM_POINTS = (4.0, 5.9, 7.15)
_LCM_HIGHEST = 8.5  # half a volt under the absolute maximum
_DROPOUT_VOLTS, _DROPOUT_FROM = 5.7, 6.1  # the datasheet's VPOS, and an LCM_OUT with room to spare


def _rails(product: Product) -> Uses:
    return Uses(mux=product.rails, force=product.rails)


def _range_points(product: Product) -> list[float]:
    """Both ends, and each bit of the code alone."""
    points = {4.0, 4.05, 4.1, 4.2, 4.4, 4.8, RATED_VOLTS, 5.6, 6.5} - set(product.rail_points)
    return sorted(each for each in points if each <= product.highest_rail)


@step(lambda product: bias.accuracy_limits(product, _range_points(product)), needs=[bias_accuracy])
def bias_range(test: Trial) -> None:
    bias.judge_accuracy(test, _range_points(test.product))


def _lcm_points(product: Product) -> list[float]:
    """A boost cannot step down."""
    return [volts for volts in _LCM_POINTS if product.vin + 0.2 < volts <= product.max_lcm_out]


def _lcm_limits(product: Product) -> Iterator[Limit]:
    if product.rails:
        row = product.sheet["lcm_out_range"]
        hint = f"LCM_OUT misses its setting: check {product.ball('lcm_out')} and the bias inductor"
        source = row.source("no accuracy is given, so 5 % shows that it works")
        for volts in _lcm_points(product):
            limit = around(
                f"lcm_out.voltage.{bias.point_name(volts)}", "V", volts, 0.05 * volts, source, hint
            )
            yield replace(limit, rows=(row.key,))
        if product.max_lcm_out >= _LCM_HIGHEST:
            yield Limit("lcm_out.ovp_threshold", "V", nominal=7.8)


@step(_lcm_limits, needs=[bias_accuracy], uses=lambda product: Uses(mux=["lcm_out"], force=["lcm_out"]))
def lcm_out(test: Trial) -> None:
    """The force SMU loads it, or it would come down to a lower setting only slowly."""
    product, chip, bench = test.product, bias_chip(test), test.bench
    look, read = partial(bench.fast_voltage, "lcm_out", 8), partial(bench.voltage, "lcm_out", expect=8)
    with bench.force("lcm_out", LIGHT_AMPS, min(_LCM_HIGHEST, product.max_lcm_out)) as force:
        force.set(product.vin)
        switch_on(test, {product.rails[0]: 4.0})
        for volts in _lcm_points(product):
            chip.set_lcm_out(volts)
            reading = settled(
                bench, "LCM_OUT", lambda: look().with_bound("ripple", 0.03), read, about(volts, 0.05)
            )
            test.record(f"lcm_out.voltage.{bias.point_name(volts)}", reading)
        if product.max_lcm_out >= _LCM_HIGHEST:
            chip.set_lcm_out(5.9)
            force.set(6.2, 0.01)
            search = Search(bench, force, "lcm_out", lambda: "lcm_ovp" in chip.bias_flags(), 6.2)
            try:
                test.record("lcm_out.ovp_threshold", search.find(7.2, _LCM_HIGHEST))
            except NoThreshold as why:
                test.record("lcm_out.ovp_threshold", None, str(why))
        chip.rails_off()
        force.set(product.vin, 0.01)
        force.arrive(PATIENCE)


def _tests_dropout(product: Product) -> bool:
    return "vpos" in product.rails and product.max_lcm_out >= _DROPOUT_FROM


def _regulation_limits(product: Product) -> Iterator[Limit]:
    for rail in product.rails:
        hint = f"{rail.upper()} sags under load: check the joint at {product.ball(rail)}"
        name, row = f"{rail}.load_regulation", product.sheet.get(f"{rail}_load_regulation")
        yield Limit(f"{rail}.loaded_voltage", "V", nominal=SIGN[rail] * working_volts(product))
        yield row.limit(name, hint) if row else Limit(name, "V")
        if rail == "vpos" and _tests_dropout(product):
            yield product.sheet["vpos_dropout"].limit("vpos.dropout", hint)


@step(
    _regulation_limits,
    needs=[bias_overload],
    uses=lambda product: Uses(mux=[*product.rails, "lcm_out"], force=product.rails),
)
def bias_regulation(test: Trial) -> None:
    for name in test.product.rails:
        with rail_under_test(test, name) as rail:
            rail.switch_on(working_volts(test.product))
            loaded, droop = bias.droop(rail, careful=True)
        test.record(f"{name}.loaded_voltage", loaded)
        test.record(f"{name}.load_regulation", droop)
    if _tests_dropout(test.product):
        test.record("vpos.dropout", _dropout(test))


def _dropout(test: Trial) -> Reading | None:
    """LCM_OUT comes down a code at a time until VPOS, at 5.7 V and 80 mA, has lost 100 mV."""
    chip, bench = bias_chip(test), test.bench
    with rail_under_test(test, "vpos") as rail:
        rail.switch_on(_DROPOUT_VOLTS)
        target = rail.voltage(careful=True).value
        rail.load(RATED_AMPS)
        for code in range(chip.rail_code(_DROPOUT_FROM), chip.rail_code(5.3), -1):
            chip.set_lcm_out(chip.rail_volts(code))
            if rail.voltage(within=0.2).value <= target - 0.1:
                vpos = rail.voltage(careful=True, within=0.2)
                return bench.voltage("lcm_out", expect=_DROPOUT_FROM) - vpos
    return None


def _discharge_limits(product: Product) -> Iterator[Limit]:
    for rail in product.rails:
        hint = f"{rail.upper()}'s discharge resistor is out of tolerance: replace the chip"
        yield product.sheet[f"{rail}_discharge"].limit(f"{rail}.discharge", hint)


@step(_discharge_limits, needs=[bias_accuracy], uses=_rails)
def bias_discharge(test: Trial) -> None:
    bias_chip(test).rails_off()
    for rail in test.product.rails:
        with test.bench.force(rail, 0.1, SIGN[rail] * 1.0) as force:
            force.set(SIGN[rail] * 1.0)
            force.arrive(PATIENCE)
            force.confirm()
            span = (0.001, 0.1) if rail == "vpos" else (-0.1, -0.001)
            amps = settled(test.bench, f"{rail.upper()}'s discharge", force.current, force.current, span)
            volts = test.bench.voltage(rail, expect=1)
        flows = SIGN[rail] * amps.value > 10 * amps.uncertainty
        test.record(f"{rail}.discharge", (volts / amps).in_unit("Ohm") if flows else None)


def _has(product: Product, pin: str) -> bool:
    return product.pins is None or pin in product.pins


def _mode_limits(product: Product) -> Iterator[Limit]:
    for rail in product.rails:
        if _has(product, pin := ENABLES[rail]):
            yield check(
                f"{rail}.enable_pin", f"{rail.upper()} ignores {pin.upper()}: check {product.ball(pin)}"
            )
    for mode in ("auto_sequence", "wake1", "wake2") if product.rails and _has(product, "lcm_en2") else ():
        yield check(f"bias.{mode}", f"the rails misbehave in {mode} mode: check {product.ball('lcm_en2')}")


@step(
    _mode_limits,
    needs=[bias_accuracy],
    uses=lambda product: Uses(
        mux=product.rails, pins=[pin for pin in ENABLES.values() if _has(product, pin)]
    ),
)
def bias_modes(test: Trial) -> None:
    """Each way of enabling the rails by a pin: off while it is low, on while it is high, and off again."""
    product, bench, rails = test.product, test.bench, test.product.rails
    programmed = dict.fromkeys(rails, working_volts(product))

    def are_at(volts: dict[str, float]) -> bool:
        return all(near(magnitude(test, rail), volts.get(rail, 0.0), 0.4) for rail in rails)

    def follows(mode: BiasMode, pin: str, expected: dict[str, float]) -> bool:
        switch_on(test, programmed, mode, by_pins=not mode.startswith("wake"))
        was_off = bench.timeline.until(partial(are_at, {}), PATIENCE, "the rails to fall")
        stays_off = not bench.timeline.until(lambda: not are_at({}), PATIENCE / 10, NO_EVENT)
        with bench.raised([pin]):
            rises = bench.timeline.until(partial(are_at, expected), PATIENCE, "the rails to rise")
        falls = bench.timeline.until(partial(are_at, {}), PATIENCE, "the rails to fall")
        return was_off and stays_off and rises and falls

    for rail in rails:
        if _has(product, ENABLES[rail]):
            test.record(f"{rail}.enable_pin", follows("normal", ENABLES[rail], {rail: programmed[rail]}))
    if _has(product, "lcm_en2"):
        test.record("bias.auto_sequence", follows("auto_sequence", "lcm_en2", programmed))
        test.record("bias.wake1", follows("wake1", "lcm_en2", dict.fromkeys(rails, product.vin)))
        test.record("bias.wake2", follows("wake2", "lcm_en2", programmed))
    bias_chip(test).rails_off()
