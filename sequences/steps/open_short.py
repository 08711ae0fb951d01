"""The chip notices a string that the fixture opens or shorts, and recovers afterwards.

An open string drives the boost up to its OVP threshold, so the plan runs these steps only on a board whose
OVP settings have been seen to trip.
"""

from collections.abc import Iterator

from ..engine.context import StepContext
from ..engine.limits import Limit, check
from ..engine.requirements import Requirements
from ..engine.step import step
from ..measure.currents import overdrive
from ..measure.detection import Detection
from ..measure.readings import SHORT_TIMEOUT, TIMEOUT, UNEXPECTED
from ..measure.string_faults import WatchedString, bleeder_if_possible
from ..measure.strings import has_own_leds
from ..product import Product

_RESTART_MARGIN = 2  # times as long as the string took to light, in which a boost that restarts would show


def _limits(product: Product) -> Iterator[Limit]:
    for pin in product.led_pins:
        yield check(f"{pin}.open_detect")
        yield check(f"{pin}.short_detect")


def _requirements(product: Product) -> Requirements:
    return Requirements(mux=["bl_out", *product.shunts], open=product.led_pins, short=product.led_pins)


def _would_overdrive(test: StepContext) -> str:
    return overdrive(test, test.product.detect_amps)


@step(limits=_limits, requires=_requirements, unless=has_own_leds, hazard=_would_overdrive)
def open_short(test: StepContext) -> None:
    """Open and then short each string in turn. The chip must detect each fault, and recover from it.

    The string is lit alone, at the driver's `detect_amps`, and each switch-on first clears the chip's flags.
    A chip with no open or short flag shows an open by its OVP shutdown, and a short by letting BL_OUT rest
    at VIN. The bleeder loads BL_OUT meanwhile, except while a slow chip is given longer to see an open.
    """
    bench, chip = test.bench, test.chip
    with bleeder_if_possible(test):
        for n in test.product.strings:
            string = WatchedString(test, n)
            clear_at_first = string.lights_without_fault("open")
            with bench.open_string(n):
                open_detected = string.wait_until_open_is_detected()
                chip.leds_off()
            clear_between = string.lights_without_fault("short") and not string.is_reported("open")

            chip.leds_off()  # the short relay puts BL_OUT on the pin, so it is first bled below 20 V
            with bench.short_string(n):
                string.switch_on("short")
                short_detected = string.wait_until_short_is_detected()
                if not short_detected:
                    string.check_short_relay()
                chip.leds_off()
            clear_at_last = string.lights_without_fault("short")

            opened = Detection(clear_before=clear_at_first, detected=open_detected, recovered=clear_between)
            shorted = Detection(clear_before=clear_between, detected=short_detected, recovered=clear_at_last)
            test.record(f"led{n}.open_detect", opened.is_right, evidence=opened)
            test.record(f"led{n}.short_detect", shorted.is_right, evidence=shorted)
            if not open_detected:
                break  # each further string would hold the boost at its OVP threshold for as long again
        chip.leds_off()


def _shutdown_requirements(product: Product) -> Requirements:
    return Requirements(mux=["bl_out", *product.shunts[:1]], open=product.led_pins[:1])


@step(
    limits=lambda _: [check("ovp.shutdown"), check("ovp.recovery")],
    requires=_shutdown_requirements,
    unless=has_own_leds,
    hazard=_would_overdrive,
)
def ovp_shutdown(test: StepContext) -> None:
    """Open the first string with OVP shutdown armed. The boost must stay off until its fault is cleared."""
    product, bench = test.product, test.bench
    string = WatchedString(test, product.strings[0])
    with bleeder_if_possible(test):
        was_lit = string.lights("shutdown")
        with bench.open_string(string.number):
            string.wait_until_open_is_detected(sign=lambda: string.bl_out() < product.least_string_volts)
            string.check_open_relay()
        went_out = bench.wait_until(lambda: not string.conducts(), TIMEOUT, "BL_OUT to fall")
        watch_seconds = SHORT_TIMEOUT + _RESTART_MARGIN * string.start_seconds
        restarts = bench.wait_until(string.conducts, watch_seconds, UNEXPECTED)
        test.record("ovp.shutdown", was_lit and went_out and not restarts)
        test.record("ovp.recovery", string.lights("shutdown"))
        test.chip.leds_off()
