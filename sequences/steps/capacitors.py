"""Each capacitor's presence, from the slope at which a limited current moves it. No boost runs."""

import math
from collections.abc import Callable, Iterator

from instruments import Reading, StationFault
from instruments.bench import BenchDriver, Force

from ..limits import Limit, tidy
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .blame import GROUNDS, joint
from .bridges import ANY_PIN, bridges
from .measuring import PATIENCE
from .registers import identity
from .supply import FINE_AMPS, GENTLE_AMPS, still_soaking

# The least that a capacitor of the datasheets' lists is left with under bias.
LEAST_FARADS = {"vin": 2.2e-6, "bl_out": 0.5e-6, "lcm_out": 2.2e-6, "vpos": 2.2e-6, "vneg": 2.2e-6}
MOST_FARADS = {"vin": 100e-6, "bl_out": 10e-6, "lcm_out": 22e-6, "vpos": 22e-6, "vneg": 22e-6}
_PARTS = {"vin": "input", "bl_out": "backlight output", "lcm_out": "bias boost output"}
CHARGING_AMPS = 0.01  # a third of what the fixture's LEDs can carry
_LEAK_AMPS = 0.002  # several times what a divider or an idle chip draws, with the soak
_LEAST_AMPS = 10e-6  # a tenth of the finest range
_RAMP_SECONDS = 0.025  # that the least capacitor should take: several looks
_ARRIVED = 0.85  # of the way; beyond it the SMU may have left its limit

Drive = Callable[[float, float], None]  # to these volts, on this limit


def capacitor_limit(net: str) -> Limit:
    hint = f"the {_PARTS.get(net, 'output')} capacitor on {net.upper()} is missing or open"
    source = f"derived: a fifth of the least usual value, {1e6 * LEAST_FARADS[net]:g} µF"
    return Limit(f"{net}.capacitance", "F", tidy(LEAST_FARADS[net] / 5), source=source, hint=hint)


def record_capacitance(test: Trial, net: str, drive: Drive, start: float, end: float, load: float) -> None:
    """Ramp a net from `start` to `end`, on ever less current until the meter can follow it.

    `load` is the current with which the board itself pulls the net that way.
    """
    bench, least, swing = test.bench, LEAST_FARADS[net], abs(end - start)
    # Much of the load may be soak, which dies away meanwhile, so the SMU's current must dwarf it.
    amps = min(max(2 * least * swing / _RAMP_SECONDS, 10 * load), CHARGING_AMPS)
    while True:
        retries = len(bench.timeline.retries)
        drive(end, amps)
        farads = _seconds_per_volt(bench, net, start, end) * Reading(amps + load).with_bound("load", load / 2)
        if len(bench.timeline.retries) == retries:  # or its timing is spoilt
            if farads.uncertainty < 0.5 * farads.value or amps <= max(_LEAST_AMPS, load / 4):
                break
            amps = max(amps / 5, _LEAST_AMPS)
        drive(start, CHARGING_AMPS)
        _await(bench, net, start, 0.02 * swing)
    if not farads.value and farads.uncertainty > least:
        raise StationFault(
            f"the meter answers too slowly to follow {net.upper()}'s capacitor: check its link"
        )
    test.record(f"{net}.capacitance", farads.with_bound("soak and bias", 0.12 * farads.value).in_unit("F"))


def _await(bench: BenchDriver, net: str, volts: float, within: float) -> bool:
    def is_there() -> bool:
        return abs(bench.fast_voltage(net, volts).value - volts) < within

    return bench.timeline.until(is_there, PATIENCE, f"{net.upper()} to charge")


def _seconds_per_volt(bench: BenchDriver, net: str, start: float, end: float) -> Reading:
    """Of a ramp that has just begun. If it was over at the first look: zero, within what that allows."""
    timeline, swing, reach = bench.timeline, abs(end - start), max(abs(start), abs(end))
    began = timeline.now()
    seen: list[tuple[float, Reading]] = []  # when, and how far it had gone
    took: list[float] = []  # by each look
    for _ in timeline.polls(4 * PATIENCE, f"{net.upper()} to ramp"):
        asked = timeline.now()
        gone = (bench.fast_voltage(net, reach) - start) * math.copysign(1, end - start)
        took.append(timeline.now() - asked)
        if gone.value > _ARRIVED * swing:
            break
        seen.append((asked + took[-1] / 2, gone))
        moved = gone - seen[0][1]
        if len(seen) > 2 and moved.value > 20 * moved.uncertainty:
            break
    if not seen:
        return Reading(0.0).with_bound("too quick to see", (timeline.now() - began) / swing)
    if len(seen) == 1:  # the SMU began some time before it answered
        seconds = Reading(seen[0][0] - began + took[0] / 2).with_bound("timing", took[0])
        moved = seen[0][1]
    else:
        seconds = Reading(seen[-1][0] - seen[0][0]).with_bound(
            "timing", min(took) / 5 + max(took) - min(took)
        )
        moved = seen[-1][1] - seen[0][1]
    if moved.value < 3 * moved.uncertainty:
        raise StationFault(f"the SMU does not move {net.upper()}: check its leads, and that net's relays")
    return seconds / moved


@step(lambda _: [capacitor_limit("vin")], needs=[identity], uses=lambda _: Uses(mux=["vin"]))
def input_capacitor(test: Trial) -> None:
    """Downwards, so that the boosts' diodes keep their own capacitors out of it."""
    bench, vin = test.bench, test.product.vin
    test.chip.shut_down()
    bench.fast_voltage("vin", vin)  # so that no relay moves during the ramp
    lowest = max(vin - 1.2, bench.rack.wiring.logic_volts + 0.2)
    record_capacitance(test, "vin", bench.slew_supply, vin, min(lowest, vin - 0.5), FINE_AMPS / 50)
    bench.slew_supply(vin, GENTLE_AMPS)
    _await(bench, "vin", vin, 0.05)
    test.chip.reset()


def leak_limit(product: Product, net: str) -> Limit:
    hint = f"{net.upper()} shorted: check its capacitor, and {joint(product, net)}"
    return Limit(
        f"{net}.dark_current", "A", -_LEAK_AMPS, _LEAK_AMPS, source="derived: nothing conducts", hint=hint
    )


def charge(test: Trial, net: str, force: Force, volts: float) -> Reading:
    """Take a dark net to `volts`. Returns what it then draws, which is next to nothing on a good board."""
    force.set(volts, CHARGING_AMPS)
    force.arrive(PATIENCE / 5)
    for _ in test.bench.timeline.polls(PATIENCE / 5, f"{net.upper()} to charge"):
        leak = force.current(quick=True) * math.copysign(1, volts)
        if abs(leak.value) < _LEAK_AMPS / 2:
            break
    force.confirm(leak)
    return still_soaking(leak)


def _output_limits(product: Product) -> Iterator[Limit]:
    yield leak_limit(product, "bl_out")
    yield capacitor_limit("bl_out")


def _dark_volts(product: Product) -> float:
    """Enough to light any string whose pin is grounded, if the board and a shorted pin can stand that."""
    enough = product.string_volts(CHARGING_AMPS)
    return min(enough, product.bl_out_ceiling, product.driver.absolute_maximum["led"][1] - 1)


def _output_uses(product: Product) -> Uses:
    return Uses(mux=["bl_out"], force=["bl_out"], force_reach=(_dark_volts(product), CHARGING_AMPS))


@step(_output_limits, needs=[bridges], uses=_output_uses, optional=True)
def output_capacitor(test: Trial) -> None:
    """The SMU raises BL_OUT in the dark. A grounded LED pin shows here, at a current that does no harm."""
    product, top = test.product, _dark_volts(test.product)
    test.chip.standby()
    with test.bench.force("bl_out", CHARGING_AMPS, top) as force:
        leak = charge(test, "bl_out", force, top)
        if test.record("bl_out.dark_current", leak, _what_conducts(test, leak)):
            record_capacitance(test, "bl_out", force.set, top, product.vin, max(leak.value, 0.0))


def _what_conducts(test: Trial, leak: Reading) -> str:
    product, bench = test.product, test.bench
    if test.is_clear("bl_out.dark_current", leak):
        return ""
    for n in product.strings:
        if _is_grounded(test, n):
            beside = (*GROUNDS, *(each for each in product.driver.nets().values() if "led" not in each))
            where = joint(product, f"led{n}", beside)
            return f"LED{n} conducts in the dark: check for a short to ground at {where}"
    if bench.fast_voltage("bl_out", ANY_PIN).value < product.vin + 1:
        where = joint(product, "bl_out")
        return f"BL_OUT cannot rise above VIN: check the boost's diode for a short, and {where}"
    return ""


def _is_grounded(test: Trial, n: int) -> bool:
    if test.product.leds == "board":  # a dark string's pin floats up with BL_OUT
        return (
            test.bench.fast_voltage("bl_out", ANY_PIN).value > test.product.vin + 1
            and test.bench.fast_voltage(f"led{n}", ANY_PIN).value < 0.05
        )
    return test.bench.led_current(n, expect=CHARGING_AMPS, within=math.inf).value > _LEAK_AMPS / 4
