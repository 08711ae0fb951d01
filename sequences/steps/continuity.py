"""Each string conducts. This is the first step that runs the boost, at a current that can do no harm."""

from collections.abc import Iterator

from instruments import Reading

from ..engine.context import StepContext
from ..engine.limits import Limit, check
from ..engine.requirements import Requirements
from ..engine.step import step
from ..measure.strings import CONDUCTS, IN_REGULATION, LedString, led_strings, probe_level
from ..product import HIGHEST_LED, Product
from ..product.datasheet import tidy

# The string voltage's limits are wide, since they only have to tell a short or a wrong count of LEDs.
_BELOW_THE_LOWEST_LEDS = 0.9  # a share of what the lowest LEDs drop
_ABOVE_THE_HIGHEST_LEDS = 2.0  # volts


def _limits(product: Product) -> Iterator[Limit]:
    amps, source = product.driver.nominal(probe_level(product)), f"the {product.leds}'s LEDs"
    low = tidy(_BELOW_THE_LOWEST_LEDS * product.least_string_volts)
    high = tidy(HIGHEST_LED * product.leds_per_string + _ABOVE_THE_HIGHEST_LEDS)
    for pin in product.led_pins:
        yield Limit(f"{pin}.string_voltage", "V", low, high, source=source)
        if product.leds == "fixture":
            yield Limit(f"{pin}.continuity", "A", tidy(CONDUCTS * amps), nominal=tidy(amps), source=source)
        else:
            yield check(f"{pin}.regulates")
        yield check(f"{pin}.isolation")


def _requirements(product: Product) -> Requirements:
    return Requirements(mux=["bl_out", *product.led_pins, *product.shunts])


@step(limits=_limits, requires=_requirements)
def continuity(test: StepContext) -> None:
    """Light each string alone at about 1 mA, and check that it is not open, shorted or bridged to another."""
    if test.found.shorted_strings:
        # `bridges` saw an LED pin at BL_OUT. The boost could take that pin past its maximum, so it stays off.
        for n, across in test.found.shorted_strings.items():
            test.record(f"led{n}.string_voltage", across)
        return
    test.bench.set_supply(test.product.vin, test.product.supply_limit)
    if test.product.leds == "fixture":
        _with_the_fixtures_leds(test)
    else:
        _with_the_boards_own_leds(test)
    test.chip.leds_off()


def _with_the_fixtures_leds(test: StepContext) -> None:
    """Measure each string's current in its shunt, and then each string's voltage.

    The voltage is BL_OUT less a sink's usual headroom. The pin itself is measured only if there is a doubt.
    """
    level = probe_level(test.product)
    amps = test.chip.nominal(level)

    regulating: dict[LedString, Reading] = {}
    for string in led_strings(test):
        string.light(level)
        current = string.shunt_current(amps)
        if current.value > IN_REGULATION * amps:
            regulating[string] = current
        elif sharing := string.others_conducting(amps):
            # Of two bridged strings, the one that drops less can take all of the current.
            test.record(f"{string.pin}.isolation", False, evidence=sharing)
        else:
            conducts = test.is_clear(f"{string.pin}.continuity", current)
            _record_string(test, string, current, string.ends().across if conducts else None)

    # The meter now stays on BL_OUT. Going backwards begins with the string that is already lit.
    for string, current in reversed(regulating.items()):
        string.light(level)
        across = string.voltage_from_bl_out(amps)
        if not test.is_clear(f"{string.pin}.string_voltage", across):
            across = string.ends().across  # measure the pin too, instead of assuming its headroom
        _record_string(test, string, current, across)


def _record_string(test: StepContext, string: LedString, current: Reading, across: Reading | None) -> None:
    """Record a string that shares its current with no other. An open string has no voltage to record."""
    if across:
        test.record(f"{string.pin}.string_voltage", across, evidence=current)
    test.record(f"{string.pin}.continuity", current)
    test.record(f"{string.pin}.isolation", True)


def _with_the_boards_own_leds(test: StepContext) -> None:
    """Judge each string by the voltages at its pin and at BL_OUT, since there is no shunt to read."""
    level = probe_level(test.product)
    for string in led_strings(test):
        string.light(level)
        ends = string.ends()
        regulates = string.regulates(ends)
        test.record(f"{string.pin}.string_voltage", ends.across, evidence=(ends, regulates))
        test.record(f"{string.pin}.regulates", regulates, evidence=ends)
        bridged = string.find_bridges_by_lighting_others(level, ends) if regulates else []
        test.record(f"{string.pin}.isolation", not bridged, evidence=bridged)
