"""Shorts and bridges at the LED pins and the boost's output, found in the dark before any boost runs."""

from collections.abc import Iterator

from ..limits import Limit, check, tidy
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .blame import GROUNDS, LOGIC, joint, neighbours, suspects
from .measuring import PATIENCE
from .registers import identity

_FLOATS_BELOW = 1.0  # volts: VIN through two or more LEDs leaves less, and a logic high is more
_DIODE_DROP = 1.0  # more than any boost diode's, at microamperes
_GROUNDED_OHMS = 100.0
_PROBE_AMPS = 0.001
ANY_PIN = 30.0  # volts to expect, so that the meter loads a floating pin with its 10 MΩ


def _limits(product: Product) -> Iterator[Limit]:
    hint = (
        "BL_OUT does not follow VIN in the dark: check the backlight boost's inductor and diode, and "
        + joint(product, "bl_out")
    )
    low = tidy(product.vin - _DIODE_DROP)
    yield Limit("bl_out.dark_voltage", "V", low, source="VIN less the boost's diode", hint=hint)
    for pin in product.led_pins:
        yield check(f"{pin}.unbridged", "")


@step(_limits, needs=[identity], uses=lambda product: Uses(mux=["bl_out", *product.led_pins]))
def bridges(test: Trial) -> None:
    """With every logic pin high, an LED pin shows whatever it touches. A boost would put 15 V there."""
    product, bench = test.product, test.bench
    test.chip.standby()
    logic = [pin for pin in ("pwm", "lcm_en1", "lcm_en2") if pin in (product.pins or ())]
    # A boost would overdrive a string whose pin is grounded. `output_capacitor` finds one, where it runs.
    by_ohms = "output_capacitor" in product.skip or Uses(force=["bl_out"]).lacking(bench.rack)
    pins, grounded = {}, set()
    with bench.raised(logic):
        for n in product.strings:
            pins[n] = bench.fast_voltage(f"led{n}", ANY_PIN)
            if by_ohms and pins[n].value < _FLOATS_BELOW and bench.ohms(f"led{n}") < _GROUNDED_OHMS:
                grounded.add(n)
        bl_out = bench.fast_voltage("bl_out", ANY_PIN)
    if not test.is_clear("bl_out.dark_voltage", bl_out):
        _rule_out_the_meter(test)
    test.record("bl_out.dark_voltage", bl_out)
    for n, pin in pins.items():
        net, across = f"led{n}", bl_out - pin
        is_held = pin.value > _FLOATS_BELOW
        if is_held and abs(across.value) < 0.1:  # `continuity` reports this one, as a string with no voltage
            test.found.across_shorted[n] = across
            is_held = False
        beside = neighbours(product, net, ["vin"] if pin.value > product.vin - 0.2 else LOGIC)
        note = (
            f"{net.upper()} is held at {pin.value:.1f} V in the dark: check for a bridge from "
            f"{suspects(product, net)} to {suspects(product, *beside) or 'another net'}"
        )
        if n in grounded:
            note = f"{net.upper()} is shorted to ground: check {joint(product, net, GROUNDS)}"
        test.record(f"{net}.unbridged", not is_held and n not in grounded, note)


def _rule_out_the_meter(test: Trial) -> None:
    """Raise if it does not see BL_OUT even when the force SMU holds that at VIN."""
    if "bl_out" in test.bench.rack.wiring.force:
        with test.bench.force("bl_out", _PROBE_AMPS, test.product.vin) as force:
            force.set(test.product.vin)
            force.arrive(PATIENCE)
            force.confirm()
