"""Shorts and solder bridges at the LED pins and BL_OUT, found before any boost runs."""

from collections.abc import Iterator

from ..engine.context import StepContext
from ..engine.limits import Limit, check
from ..engine.requirements import Requirements
from ..engine.step import step
from ..measure.strings import SAME_VOLTS, UnlitPin
from ..product import Product
from ..product.datasheet import tidy

_FLOATS_BELOW = 1.0  # volts: VIN through two or more LEDs leaves less than this, and a logic high is more
_DIODE_DROP = 1.0  # volts: more than any boost diode drops at microamperes
_GROUNDED_OHMS = 100.0  # well above a solder bridge with its leads, and far below a sink that is off


def _limits(product: Product) -> Iterator[Limit]:
    yield Limit(
        "bl_out.dark_voltage", "V", tidy(product.vin - _DIODE_DROP), source="VIN less the boost's diode"
    )
    for pin in product.led_pins:
        yield check(f"{pin}.unbridged")


@step(limits=_limits, requires=lambda product: Requirements(mux=["bl_out", *product.led_pins]))
def bridges(test: StepContext) -> None:
    """Check that the LED pins float and BL_OUT follows VIN, with the LEDs off and the logic inputs high.

    An LED pin shows the voltage of whatever it touches. A running boost would overstress that net.
    """
    product, bench = test.product, test.bench
    test.chip.standby()
    test.found.shorted_strings.clear()
    # A boost would overdrive a string whose pin is grounded. `output_capacitor` finds such a pin, so the
    # ohmmeter is needed only where that step does not run.
    needs_ohms = "output_capacitor" in product.skip or not bench.can_force("bl_out")
    pins = {}
    with bench.raised(product.logic_inputs):
        for n in product.strings:
            volts = bench.fast_voltage(f"led{n}")
            if volts.value > _FLOATS_BELOW:  # a pin that floats picks up volts of mains
                volts = bench.high_voltage(f"led{n}", cycles=1)
            is_grounded = (
                needs_ohms and volts.value < _FLOATS_BELOW and bench.ohms(f"led{n}") < _GROUNDED_OHMS
            )
            pins[n] = UnlitPin(volts, is_grounded)
        bl_out = bench.fast_voltage("bl_out")
    test.record("bl_out.dark_voltage", bl_out)

    for n, pin in pins.items():
        is_held, across = pin.volts.value > _FLOATS_BELOW, bl_out - pin.volts
        if is_held and abs(across.value) < SAME_VOLTS:
            # The pin is shorted to BL_OUT. `continuity` fails it, as a string with no voltage across it.
            test.found.shorted_strings[n] = across
            is_held = False
        test.record(f"led{n}.unbridged", not is_held and not pin.is_grounded, evidence=pin)
