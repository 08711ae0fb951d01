"""The chip notices a string that the fixture opens or shorts, and recovers afterwards.

An open string drives the boost up to its OVP threshold, so the plan runs these steps only on a board whose
OVP settings have been seen to trip.
"""

from collections.abc import Iterator

from ..engine.context import StepContext
from ..engine.limits import Limit, supported_check
from ..engine.requirements import Requirements
from ..engine.step import step
from ..measure.currents import overdrive
from ..measure.detection import Detection
from ..measure.readings import SHORT_TIMEOUT, TIMEOUT, wait_for_limit, watch_limit
from ..measure.string_faults import OPEN_TIMEOUT, WatchedString, bleeder_if_possible, lit_limits
from ..measure.strings import ABOVE_VIN, CONDUCTS, has_own_leds
from ..product import Product
from ..product.datasheet import tidy

_RESTART_MARGIN = 2  # times as long as the string took to light, in which a boost that restarts would show


def _limits(product: Product) -> Iterator[Limit]:
    for pin in product.led_pins:
        lit = [*lit_limits(product, f"{pin}.before_open"), *lit_limits(product, f"{pin}.after_open")]
        yield from supported_check(f"{pin}.open_detect", *lit)
        lit = [*lit_limits(product, f"{pin}.after_short")]
        if not product.driver.has_short_flag:
            resting, source = tidy(product.vin + ABOVE_VIN), "function: the boost rests"
            lit.insert(0, Limit(f"{pin}.during_short.voltage", "V", high=resting, source=source))
        yield from supported_check(f"{pin}.short_detect", *lit)


def _requirements(product: Product) -> Requirements:
    return Requirements(mux=["bl_out", *product.shunts], open=product.led_pins, short=product.led_pins)


def _would_overdrive(test: StepContext) -> str:
    return overdrive(test, test.product.detect_amps)


@step(
    limits=_limits,
    requires=_requirements,
    unless=has_own_leds,
    hazard=_would_overdrive,
    tuning=[TIMEOUT, OPEN_TIMEOUT],
)
def open_short(test: StepContext) -> None:
    """Open and then short each string in turn. The chip must detect each fault, and recover from it.

    The string is lit alone, at the driver's `detect_amps`, and each switch-on first clears the chip's flags.
    A chip with no open or short flag shows an open by its OVP shutdown, and a short by letting BL_OUT rest
    at VIN. The bleeder loads BL_OUT meanwhile, except while a slow chip is given longer to see an open.
    """
    bench, chip = test.bench, test.chip
    with bleeder_if_possible(test):
        for n in test.product.strings:
            string, pin = WatchedString(test, n), f"led{n}"
            at_first = string.lights_without_fault("open", f"{pin}.before_open")
            with bench.open_string(n):
                open_detected = string.wait_until_open_is_detected()
                test.pause_if_failing({f"{pin}.open_detect": open_detected})
                chip.leds_off()
            between = string.lights_without_fault("short", f"{pin}.after_open")
            clear_between = between.is_right and not string.is_reported("open")

            chip.leds_off()  # the short relay puts BL_OUT on the pin, so it is first bled below 20 V
            with bench.short_string(n):
                string.switch_on("short")
                short = string.wait_until_short_is_detected(f"{pin}.during_short.voltage")
                if not short.is_right:
                    string.check_short_relay()
                    test.pause_if_failing({f"{pin}.short_detect": False})
                chip.leds_off()
            at_last = string.lights_without_fault("short", f"{pin}.after_short")

            seen = Detection(clear_before=at_first.is_right, detected=open_detected, recovered=clear_between)
            numbers = at_first.numbers | between.numbers
            test.record_check(f"{pin}.open_detect", numbers, holds=seen.is_right, evidence=seen)
            seen = Detection(clear_before=clear_between, detected=short.is_right, recovered=at_last.is_right)
            numbers = short.numbers | at_last.numbers
            test.record_check(f"{pin}.short_detect", numbers, holds=seen.is_right, evidence=seen)
            if not open_detected:
                break  # each further string would hold the boost at its OVP threshold for as long again
        chip.leds_off()


def _shutdown_limits(product: Product) -> Iterator[Limit]:
    most = tidy(CONDUCTS * product.detect_amps)
    off = Limit("ovp.after_open.current", "A", high=most, source="function: the boost stays off")
    yield from supported_check("ovp.shutdown", *lit_limits(product, "ovp.before_open"), off)
    yield from supported_check("ovp.recovery", *lit_limits(product, "ovp.after_clearing"))


def _shutdown_requirements(product: Product) -> Requirements:
    return Requirements(mux=["bl_out", *product.shunts[:1]], open=product.led_pins[:1])


@step(
    limits=_shutdown_limits,
    requires=_shutdown_requirements,
    unless=has_own_leds,
    hazard=_would_overdrive,
    tuning=[TIMEOUT, SHORT_TIMEOUT, OPEN_TIMEOUT],
)
def ovp_shutdown(test: StepContext) -> None:
    """Open the first string with OVP shutdown armed. The boost must stay off until its fault is cleared."""
    product, bench = test.product, test.bench
    string = WatchedString(test, product.strings[0])
    with bleeder_if_possible(test):
        at_first = string.lights("shutdown", "ovp.before_open")
        with bench.open_string(string.number):
            string.wait_until_open_is_detected(sign=lambda: string.bl_out() < product.least_string_volts)
            string.check_open_relay()
        name = "ovp.after_open.current"
        amps = wait_for_limit(test, name, string.current, test.tuning[TIMEOUT], "BL_OUT to fall")
        if test.passes(name, amps):
            seconds = test.tuning[SHORT_TIMEOUT] + _RESTART_MARGIN * string.start_seconds
            amps = watch_limit(test, name, string.current, seconds)
        test.record_check("ovp.shutdown", at_first.numbers | {name: amps})
        test.record_check("ovp.recovery", string.lights("shutdown", "ovp.after_clearing").numbers)
        test.chip.leds_off()
