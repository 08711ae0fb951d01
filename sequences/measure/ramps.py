"""Measuring a capacitor from the slope at which an SMU's current limit charges or discharges it."""

import math
from collections.abc import Callable

from instruments import Reading, StationFault
from instruments.bench import BenchDriver
from instruments.force import Force

from .readings import SHORT_TIMEOUT, TIMEOUT
from .supply import allow_for_soak

# The range that the method is proven for. The least is what the datasheets' capacitors keep under bias.
LEAST_FARADS = {"vin": 2.2e-6, "bl_out": 0.5e-6, "lcm_out": 2.2e-6, "vpos": 2.2e-6, "vneg": 2.2e-6}
MOST_FARADS = {"vin": 100e-6, "bl_out": 10e-6, "lcm_out": 22e-6, "vpos": 22e-6, "vneg": 22e-6}
CHARGING_AMPS = 0.01  # a third of what the fixture's LEDs can carry
LEAK_AMPS = 0.002  # several times what a divider or an idle chip draws, with the soak

_LEAST_AMPS = 10e-6  # a tenth of the finest range
_RAMP_SECONDS = 0.025  # the least capacitor should take this long, which allows several fast readings
_RAMP_TIMEOUT = 2.0  # seconds for the meter to see a slope
_ABOVE_THE_LOAD = 10  # much of the board's own load may be soak, which dies away, so the SMU must dwarf it
_SLOWER_BY = 5  # a ramp that was too fast to follow is repeated with this many times less current
_USABLE = 0.5  # a result counts if its uncertainty is less than this share of it
_BACK_WITHIN = 0.02  # the share of the swing within which the net must return before a ramp is repeated
_SOAK_AND_BIAS = 0.12  # the share by which absorption and DC bias change the value along a ramp
_ARRIVED = 0.85  # beyond this share of the swing, the SMU may have left its current limit
_WELL_MOVED, _BARELY_MOVED = 20, 3  # the voltage moved, in multiples of its uncertainty
_TIMING_PARTS = 5  # the moment of a reading is known to one part in this many of the time that it takes

Drive = Callable[[float, float], None]  # sets a source to these volts, on this current limit


def charge(bench: BenchDriver, net: str, force: Force, volts: float) -> Reading:
    """Take a net to `volts` with its converter off, and return the current that it still draws there."""
    force.set(volts, CHARGING_AMPS)
    force.arrive(SHORT_TIMEOUT)
    for _ in bench.timeline.polls(SHORT_TIMEOUT, f"{net.upper()} to charge"):
        leak = force.current(quick=True) * math.copysign(1, volts)
        if abs(leak.value) < LEAK_AMPS / 2:
            break
    force.confirm(leak)
    return allow_for_soak(leak)


def capacitance(bench: BenchDriver, net: str, drive: Drive, start: float, end: float, load: float) -> Reading:
    """Ramp a net from `start` to `end`, and return its capacitance.

    The ramp is repeated on ever less current until the meter can follow it. `load` is the current with
    which the board itself pulls the net that way; a negative one is noise, and counts as none.
    """
    least, swing, load = LEAST_FARADS[net], abs(end - start), max(load, 0.0)
    amps = min(max(2 * least * swing / _RAMP_SECONDS, _ABOVE_THE_LOAD * load), CHARGING_AMPS)
    while True:
        retries = bench.retry_count
        drive(end, amps)
        farads = _seconds_per_volt(bench, net, start, end) * Reading(amps + load).with_bound("load", load / 2)
        if bench.retry_count == retries:  # a message that had to be repeated spoils the timing
            if farads.uncertainty < _USABLE * farads.value or amps <= max(_LEAST_AMPS, load / 4):
                break
            amps = max(amps / _SLOWER_BY, _LEAST_AMPS)
        drive(start, CHARGING_AMPS)
        wait_for_voltage(bench, net, start, _BACK_WITHIN * swing)
    if not farads.value and farads.uncertainty > least:
        raise StationFault(
            f"the meter answers too slowly to follow {net.upper()}'s capacitor: check its link"
        )
    return farads.with_bound("soak and bias", _SOAK_AND_BIAS * farads.value).in_unit("F")


def wait_for_voltage(bench: BenchDriver, net: str, volts: float, within: float) -> None:
    def is_there() -> bool:
        return abs(bench.fast_voltage(net, volts).value - volts) < within

    bench.wait_until(is_there, TIMEOUT, f"{net.upper()} to charge")


def _seconds_per_volt(bench: BenchDriver, net: str, start: float, end: float) -> Reading:
    """Time a ramp that has just begun. If it is over by the first reading, return zero with that bound."""
    timeline, swing, reach = bench.timeline, abs(end - start), max(abs(start), abs(end))
    began = timeline.now()
    seen: list[tuple[float, Reading]] = []  # when each reading was taken, and how far the net had gone
    took: list[float] = []  # the seconds that each reading took
    for _ in timeline.polls(_RAMP_TIMEOUT, f"{net.upper()} to ramp"):
        asked = timeline.now()
        gone = (bench.fast_voltage(net, reach) - start) * math.copysign(1, end - start)
        took.append(timeline.now() - asked)
        if gone.value > _ARRIVED * swing:
            break
        seen.append((asked + took[-1] / 2, gone))
        moved = gone - seen[0][1]
        if len(seen) > 2 and moved.value > _WELL_MOVED * moved.uncertainty:
            break
    if not seen:
        return Reading(0.0).with_bound("too quick to see", (timeline.now() - began) / swing)
    if len(seen) == 1:  # the SMU began some time before it answered
        seconds = Reading(seen[0][0] - began + took[0] / 2).with_bound("timing", took[0])
        moved = seen[0][1]
    else:
        jitter = min(took) / _TIMING_PARTS + max(took) - min(took)
        seconds = Reading(seen[-1][0] - seen[0][0]).with_bound("timing", jitter)
        moved = seen[-1][1] - seen[0][1]
    if moved.value < _BARELY_MOVED * moved.uncertainty:
        raise StationFault(f"the SMU does not move {net.upper()}: check its leads, and that net's relays")
    return seconds / moved
