"""The bias block in depth, for first articles and audits."""

from collections.abc import Iterator
from dataclasses import replace

from instruments import Reading
from instruments.chips.lm3627x import BiasMode

from ..limits import Limit, around, check
from ..product import Product
from ..step import Trial, near, step
from ..uses import Uses
from . import bias
from .bias import RATED_AMPS, RATED_VOLTS, SIGN, bias_accuracy, bias_chip, bias_overload, rail_voltage
from .search import Search

_LCM_POINTS = (4.0, 5.9, 7.15)
_LCM_HIGHEST = 8.5  # half a volt under the absolute maximum
_PIN = {"vpos": "lcm_en1", "vneg": "lcm_en2"}


def _range_points(product: Product) -> list[float]:
    """Both ends, and each bit of the code alone."""
    return sorted({4.0, 4.05, 4.1, 4.2, 4.4, 4.8, RATED_VOLTS, 5.6, 6.5} - set(product.rail_points))


@step(lambda product: bias.accuracy_limits(product, _range_points(product)), needs=[bias_accuracy])
def bias_range(test: Trial) -> None:
    bias.judge_accuracy(test, _range_points(test.product))


def _lcm_points(product: Product) -> list[float]:
    return [volts for volts in _LCM_POINTS if volts > product.vin + 0.2]  # a boost cannot step down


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
        yield Limit("lcm_out.ovp_threshold", "V", nominal=7.8)


@step(_lcm_limits, needs=[bias_accuracy], uses=lambda product: Uses(mux=["lcm_out"], force=["lcm_out"]))
def lcm_out(test: Trial) -> None:
    chip, bench = bias_chip(test), test.bench
    bias.switch_on(test, 4.0)
    for volts in _lcm_points(test.product):
        chip.set_lcm_out(volts)
        bench.wait(0.02)  # unloaded, it comes down slowly
        test.record(f"lcm_out.voltage.{bias.point_name(volts)}", bench.voltage("lcm_out", expect=8))
    chip.set_lcm_out(5.9)
    with bench.force("lcm_out", 0.01, _LCM_HIGHEST) as force:
        search = Search(bench, force, "lcm_out", lambda: "lcm_ovp" in chip.bias_flags(), 6.2, 0.004)
        test.record("lcm_out.ovp_threshold", *search.find(7.2, _LCM_HIGHEST))
        search.go(search.floor)
    chip.rails_off()


def _regulation_limits(product: Product) -> Iterator[Limit]:
    for rail in product.rails:
        hint = f"{rail.upper()} sags under load: check the joint at {product.ball(rail)}"
        yield Limit(f"{rail}.loaded_voltage", "V", nominal=SIGN[rail] * RATED_VOLTS)
        for quantity in ("load_regulation", "dropout"):
            if row := product.sheet.get(f"{rail}_{quantity}"):
                yield row.limit(f"{rail}.{quantity}", hint)
            elif quantity == "load_regulation":
                yield Limit(f"{rail}.{quantity}", "V")


@step(_regulation_limits, needs=[bias_overload])
def bias_regulation(test: Trial) -> None:
    bias.switch_on(test, RATED_VOLTS)
    for rail in test.product.rails:
        unloaded = rail_voltage(test, rail, 0.0005)
        with test.bench.load(rail, RATED_AMPS) as force:
            loaded = bias.loaded_voltage(test, rail, force, 0.0005)
        test.record(f"{rail}.loaded_voltage", loaded)
        test.record(f"{rail}.load_regulation", (unloaded - loaded) * SIGN[rail])
    if "vpos" in test.product.rails:
        test.record("vpos.dropout", _dropout(test))
    bias_chip(test).rails_off()


def _dropout(test: Trial) -> Reading | None:
    """LCM_OUT comes down a code at a time until VPOS, at 5.7 V and 80 mA, has lost 100 mV."""
    chip = bias_chip(test)
    chip.rails_on({"vpos": chip.rail_code(5.7)})
    target = rail_voltage(test, "vpos").value
    with test.bench.load("vpos", RATED_AMPS):
        for code in range(chip.rail_code(6.1), chip.rail_code(5.3), -1):
            chip.set_lcm_out(chip.rail_volts(code))
            if rail_voltage(test, "vpos").value <= target - 0.1:
                return rail_voltage(test, "lcm_out", 0.0005) - rail_voltage(test, "vpos", 0.0005)
    return None


def _discharge_limits(product: Product) -> Iterator[Limit]:
    for rail in product.rails:
        hint = f"{rail.upper()}'s discharge resistor is out of tolerance: replace the chip"
        yield product.sheet[f"{rail}_discharge"].limit(f"{rail}.discharge", hint)


@step(_discharge_limits, needs=[bias_accuracy])
def bias_discharge(test: Trial) -> None:
    bias_chip(test).rails_off()
    test.bench.wait(0.02)
    for rail in test.product.rails:
        with test.bench.force(rail, 0.1, SIGN[rail] * 1.0) as force:
            force.set(SIGN[rail] * 1.0)
            test.bench.wait(0.01)
            force.confirm()
            volts, amps = test.bench.voltage(rail, expect=1), force.current()
        flows = SIGN[rail] * amps.value > 10 * amps.uncertainty
        test.record(f"{rail}.discharge", (volts / amps).in_unit("Ohm") if flows else None)


def _mode_limits(product: Product) -> Iterator[Limit]:
    for rail in product.rails:
        pin = _PIN[rail]
        yield check(f"{rail}.enable_pin", f"{rail.upper()} ignores {pin.upper()}: check {product.ball(pin)}")
    for mode in ("auto_sequence", "wake1", "wake2") if product.rails else ():
        yield check(f"bias.{mode}", f"the rails misbehave in {mode} mode: check {product.ball('lcm_en2')}")


@step(_mode_limits, needs=[bias_accuracy], uses=lambda product: Uses(pins=["lcm_en1", "lcm_en2"]))
def bias_modes(test: Trial) -> None:
    """Each way of enabling the rails by a pin: off while it is low, on while it is high, and off again."""
    chip, bench, rails = bias_chip(test), test.bench, test.product.rails

    def follows(mode: BiasMode, pin: str, expected: dict[str, float]) -> bool:
        codes = dict.fromkeys(rails, chip.rail_code(RATED_VOLTS))
        chip.rails_on(codes, mode, by_pins=not mode.startswith("wake"))
        right = True
        for high in (False, True, False):
            bench.set_pin(pin, high)
            bench.wait(0.02)
            for rail in rails:
                volts = SIGN[rail] * rail_voltage(test, rail).value
                right &= near(volts, high * expected.get(rail, 0.0), 0.4)
        return right

    for rail in rails:
        test.record(f"{rail}.enable_pin", follows("normal", _PIN[rail], {rail: RATED_VOLTS}))
    programmed = dict.fromkeys(rails, RATED_VOLTS)
    test.record("bias.auto_sequence", follows("auto_sequence", "lcm_en2", programmed))
    test.record("bias.wake1", follows("wake1", "lcm_en2", dict.fromkeys(rails, test.product.vin)))
    test.record("bias.wake2", follows("wake2", "lcm_en2", programmed))
    chip.rails_off()
