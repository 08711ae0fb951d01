"""What `station qualify` measures beside the plan: the bench itself, and the LEDs at their brightest."""

import math
import statistics
from collections.abc import Iterator
from functools import partial

from instruments import Reading
from instruments.chips.chip import Lighting

from ..limits import Limit
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .ammeter import ammeter
from .bridges import ANY_PIN
from .measuring import PATIENCE, settled
from .strings import check_room, continuity

_LOOKS = 48
_GOLDEN = (math.sqrt(5) - 1) / 2  # steps of this share of a cycle visit its phases most evenly


def _limits(product: Product) -> Iterator[Limit]:
    yield Limit("bench.fast_voltage", "s")
    if product.shunts:
        yield Limit("bench.hum", "V")
    yield from (Limit(f"{pin}.working_voltage", "V") for pin in product.led_pins)


@step(_limits, needs=[continuity], uses=lambda each: Uses(mux=["bl_out", *each.led_pins, *each.shunts]))
def survey(test: Trial) -> None:
    test.chip.leds_off()
    _survey_meter(test)
    for n in test.product.strings:
        test.record(f"led{n}.working_voltage", _across_leds(test, n))
    test.chip.leds_off()


def _survey_meter(test: Trial) -> None:
    """A dark string's shunt carries nothing, so all that moves there is hum."""
    bench, timeline = test.bench, test.bench.timeline
    net, expect = (test.product.shunts[0], 0.0) if test.product.shunts else ("bl_out", ANY_PIN)
    cycle = 1 / bench.rack.dmm.line_hz
    bench.fast_voltage(net, expect)  # this one also moves the relay and the range
    start, volts, seconds = timeline.now(), [], []
    for index in range(_LOOKS):
        timeline.wait((start + index * _GOLDEN * cycle - timeline.now()) % cycle)
        asked = timeline.now()
        volts.append(bench.fast_voltage(net, expect).value)
        seconds.append(timeline.now() - asked)
    test.record("bench.fast_voltage", statistics.median(seconds))
    if test.product.shunts:
        test.record("bench.hum", math.sqrt(2) * statistics.pstdev(volts))


def _across_leds(test: Trial, n: int) -> Reading:
    """At the highest current of any step, without the shunt's share."""
    product, bench, chip = test.product, test.bench, test.chip
    level = product.brightest
    chip.light(Lighting([n], level, product.ovp_for(product.most_amps)))
    bench.timeline.until(
        lambda: 0.05 < bench.fast_voltage(f"led{n}", ANY_PIN).value < 1, PATIENCE, f"LED{n} to regulate"
    )
    check_room(test, n, product.most_amps)
    shunt = Reading(0.0)
    if product.shunts:
        with ammeter(test, n) as meter:
            shunt = meter.current(level) * bench.rack.wiring.shunts[n].ohms
    look, read = (
        partial(bench.fast_voltage, "bl_out", ANY_PIN),
        partial(bench.voltage, "bl_out", expect=ANY_PIN),
    )
    bl_out = settled(bench, "BL_OUT", look, read, (product.least_string_volts, 50.0))
    return (bl_out - bench.voltage(f"led{n}", expect=1.0) - shunt).in_unit("V")
