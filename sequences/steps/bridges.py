"""Shorts and solder bridges at the LED pins and BL_OUT, found before any boost runs."""

from collections.abc import Iterator

from instruments import Reading

from ..engine.context import StepContext
from ..engine.limits import Limit, Protection, supported_check
from ..engine.requirements import Requirements
from ..engine.step import step
from ..measure.strings import SAME_VOLTS
from ..product import Product
from ..product.datasheet import tidy

_FLOATS_BELOW = 1.0  # volts: VIN through two or more LEDs leaves less than this, and a logic high is more
_SURELY_HELD = 1.5  # volts: the usual logic level, less a margin
_BELOW_LOGIC = 0.2  # volts: a pin this near the bench's own logic level is held, whatever its limit says
_DIODE_DROP = 1.0  # volts: more than any boost diode drops at microamperes
# This is well above a solder bridge with its leads and the 100 Ω that the fixture has in the meter's tap.
# It is far below a sink that is off.
_GROUNDED_OHMS = 300.0


def _limits(product: Product) -> Iterator[Limit]:
    why = "a boost whose diode or BL_OUT ball is open would take its switch past the absolute maximum"
    yield Limit(
        "bl_out.dark_voltage",
        "V",
        tidy(product.vin - _DIODE_DROP),
        source="VIN less the boost's diode",
        protection=Protection(why, low=tidy(product.vin / 2), was_unprotected=True),
    )
    source = "function: the pin floats"
    held = Protection(
        "a pin that is bridged to a logic high would pass, and the boost would overstress that net",
        high=_SURELY_HELD,
    )
    grounded = Protection("the boost would overdrive a string whose pin is grounded", low=_GROUNDED_OHMS)
    for pin in product.led_pins:
        yield from supported_check(
            f"{pin}.unbridged",
            Limit(
                f"{pin}.dark_voltage",
                "V",
                high=_FLOATS_BELOW,
                source=source,
                protection=held,
                is_optional=True,
            ),
            Limit(
                f"{pin}.dark_ohms",
                "Ohm",
                _GROUNDED_OHMS,
                source=source,
                protection=grounded,
                is_optional=True,
                instead_of="output_capacitor",
            ),
        )


@step(limits=_limits, requires=lambda product: Requirements(mux=["bl_out", *product.led_pins]))
def bridges(test: StepContext) -> None:
    """Check that the LED pins float and BL_OUT follows VIN, with the LEDs off and the logic inputs high.

    An LED pin shows the voltage of whatever it touches. A running boost would overstress that net.
    """
    product, bench = test.product, test.bench
    test.chip.standby()
    test.found.shorted_strings.clear()
    with bench.raised(product.logic_inputs):
        pins = {n: _measure_the_pin(test, f"led{n}") for n in product.strings}
        bl_out = bench.fast_voltage("bl_out")
        test.record("bl_out.dark_voltage", bl_out)

        for n, numbers in pins.items():
            volts = numbers[f"led{n}.dark_voltage"]
            is_at_bl_out = volts.value > _FLOATS_BELOW and abs((bl_out - volts).value) < SAME_VOLTS
            if is_at_bl_out and "continuity" not in product.skip:
                # The pin is shorted to BL_OUT. `continuity` fails it, as a string with no voltage across it.
                test.found.shorted_strings[n] = bl_out - volts
                test.record(f"led{n}.unbridged", True)
                test.record_aside(f"led{n}.shorted_voltage", volts)
            else:
                floats = volts.value < bench.logic_volts - _BELOW_LOGIC
                test.record_check(f"led{n}.unbridged", numbers, holds=floats, evidence=volts)


def _measure_the_pin(test: StepContext, pin: str) -> dict[str, Reading]:
    """Return an unlit pin's voltage, and its resistance to ground if no later step would find a short."""
    bench, name = test.bench, f"{pin}.dark_voltage"
    volts = bench.floating_voltage(pin)
    # `output_capacitor` finds a grounded pin, so the ohmmeter is needed only where that step does not run.
    needs_ohms = "output_capacitor" in test.product.skip or not bench.can_force("bl_out")
    if needs_ohms and volts.value < _FLOATS_BELOW:
        return {name: volts, f"{pin}.dark_ohms": bench.ohms(pin)}
    return {name: volts}
