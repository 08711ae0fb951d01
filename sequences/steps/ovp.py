"""The backlight's over-voltage thresholds, measured as voltages."""

from collections.abc import Iterator
from dataclasses import replace

from instruments import StationFault
from instruments.chips.chip import Level, Lighting
from instruments.errors import MissedTransfer

from ..limits import Limit, check, tidy
from ..product import USUAL_LED, Product
from ..step import Trial, step
from ..uses import Uses
from .blame import joint, suspects
from .measuring import PATIENCE, decide
from .registers import intn_pin
from .search import AlwaysTripped, NoThreshold, Search
from .strings import HYSTERESIS, continuity

FORCE_AMPS = 0.01
_BEYOND = 0.2  # volts past a limit at which the search gives up
_LEAST_WINDOW = 1.5  # volts to either side of a setting for which the datasheet gives no limits


def _is_specified(product: Product, setting: int) -> bool:
    return f"ovp_{setting}" in product.sheet


def _window(product: Product, setting: int) -> tuple[float, float]:
    low, high = product.ovp_window(setting)
    if not _is_specified(product, setting):
        high = max(min(high, tidy(product.bl_out_ceiling - _BEYOND)), setting + _LEAST_WINDOW)
    return low, high


def tested_settings(product: Product) -> list[int]:
    """Every setting that a step relies on, and every other that lies above a barely lit string."""
    floor = product.string_volts(100e-6, USUAL_LED) + 0.9
    settings = {product.ovp_for(product.most_amps), product.ovp_for(product.driver.detect_amps)}
    for setting in product.driver.ovp_settings:
        low, high = _window(product, setting)
        low = low if _is_specified(product, setting) else setting - _LEAST_WINDOW
        if floor <= low and high + _BEYOND <= product.bl_out_ceiling + 1e-6:
            settings.add(setting)
    return sorted(settings)


def _ceiling(product: Product) -> float:
    return _window(product, tested_settings(product)[-1])[1] + _BEYOND


def _tests_interrupt(product: Product) -> bool:
    return product.driver.has_interrupt_pin and (product.pins is None or "intn" in product.pins)


def _hint(product: Product) -> str:
    interrupt = f", and {joint(product, 'intn', ['scl', 'sda'])}" if product.driver.has_interrupt_pin else ""
    return (
        f"check {suspects(product, 'bl_out')}, which senses it{interrupt}; if all is sound, replace the chip"
    )


def _limits(product: Product) -> Iterator[Limit]:
    hint = f"the OVP threshold is out of tolerance: {_hint(product)}"
    for setting in tested_settings(product):
        name, (low, high) = f"ovp.threshold.{setting}v", _window(product, setting)
        if row := product.sheet.get(f"ovp_{setting}"):
            yield row.limit(name, hint, float(row.typical or setting))
        else:
            source = "derived: no limits are given, so as wide as the widest setting's"
            yield replace(
                Limit(name, "V", low, high, float(setting), source, hint=hint), formerly=(None, None)
            )
    yield check("ovp.trips", "")  # whatever becomes of the limits above, later steps rely on it
    if _tests_interrupt(product):
        yield check("ovp.interrupt", f"INTN does not follow the flag: check {joint(product, 'intn')}")


def _uses(product: Product) -> Uses:
    pins = ["intn"] if _tests_interrupt(product) else []
    return Uses(mux=["bl_out"], force=["bl_out"], pins=pins, force_reach=(_ceiling(product), FORCE_AMPS))


@step(_limits, needs=[continuity, intn_pin], uses=_uses)
def ovp_thresholds(test: Trial) -> None:
    try:
        _find_thresholds(test)
    except MissedTransfer:
        if not _interrupt_holds_the_bus(test):
            raise
        where = joint(test.product, "intn", ["scl", "sda"])
        test.record("ovp.trips", False, f"an interrupt pulls the I²C bus low: check {where}")


def _interrupt_holds_the_bus(test: Trial) -> bool:
    """A bus that is low until the chip is shut down was held by the chip."""
    chip = test.chip
    if not chip.has_interrupt_pin or test.product.hwen == "tied" or "ovp.trips" in test.taken:
        return False
    if all(chip.bus_levels()):
        return False
    chip.shut_down()
    return all(chip.bus_levels())


def _find_thresholds(test: Trial) -> None:
    """Every string conducts a little, which keeps the LED pins far below BL_OUT."""
    product, chip, bench = test.product, test.chip, test.bench
    dimmest = Level("exponential", chip.codes[0], chip.full_scales[0])
    settings, faults = tested_settings(product), []
    chip.light(Lighting(product.strings, dimmest, settings[-1]))
    with bench.force("bl_out", FORCE_AMPS, _ceiling(product)) as force:
        search = Search(
            bench, force, "bl_out", chip.over_voltage, max(product.least_string_volts, product.vin)
        )
        for setting in settings:
            chip.light(Lighting(product.strings, dimmest, setting))
            faults.append(_judge_setting(test, search, setting))
        test.record("ovp.trips", not any(faults), next(filter(None, faults), ""))
        if _tests_interrupt(product) and not any(faults):
            test.record("ovp.interrupt", _interrupts(search, *_window(product, settings[-1])))
        force.set(search.bottom)  # with the sinks off, a high BL_OUT would reach the LED pins
        bench.timeline.until(
            lambda: bench.fast_voltage("bl_out", 30).value < product.string_volts(0.001) + 1,
            PATIENCE,
            "BL_OUT to fall",
        )
    chip.leds_off()


def _judge_setting(test: Trial, search: Search, setting: int) -> str:
    """Returns why it has no threshold, if it has none."""
    product, name = test.product, f"ovp.threshold.{setting}v"
    low, high = _window(product, setting)
    try:
        quick = search.find(low - _BEYOND, high + _BEYOND).exposed_to(0.02)
        test.record(name, decide(test, {name: quick}, lambda: {name: search.refine()})[name])
    except NoThreshold as why:
        if isinstance(why, AlwaysTripped) and low - HYSTERESIS < why.volts < product.string_volts(100e-6):
            raise StationFault(
                f"the {product.leds}'s LEDs leave no headroom to measure the {setting} V OVP setting: they "
                f"hold BL_OUT at {why.volts:.1f} V when barely lit. Check them, and leds_per_string."
            ) from None
        fault = f"OVP at its {setting} V setting: {why}; {_hint(product)}"
        test.record(name, None, fault)
        return fault
    return ""


def _interrupts(search: Search, low: float, high: float) -> bool:
    bench = search.bench
    search.rearm(low - _BEYOND)
    released = bench.timeline.until(lambda: bench.read_pin("intn"), PATIENCE / 5, "INTN to rise")
    search.force.set(high + _BEYOND)
    return released and bench.timeline.until(lambda: not bench.read_pin("intn"), PATIENCE, "INTN to fall")
