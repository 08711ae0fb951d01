"""Measuring a capacitor from the slope at which an SMU's current limit charges or discharges it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from instruments import Reading, StationFault
from instruments.bench import BenchDriver
from instruments.force import Force
from instruments.timeline import TIMING_PARTS

from ..engine.context import StepContext
from ..engine.tuning import Setting
from ..product import PAST_THE_LIMIT, Product
from .readings import SHORT_TIMEOUT, TIMEOUT
from .supply import allow_for_soak

# The range that the method is proven for. The least is what the datasheets' capacitors keep under bias.
LEAST_FARADS = {"vin": 2.2e-6, "bl_out": 0.5e-6, "lcm_out": 2.2e-6, "vpos": 2.2e-6, "vneg": 2.2e-6}
MOST_FARADS = {"vin": 100e-6, "bl_out": 10e-6, "lcm_out": 22e-6, "vpos": 22e-6, "vneg": 22e-6}
STRAY_FARADS = 0.05e-6  # a net with less than this has only stray capacitance, and no capacitor
CHARGING_AMPS = 0.01  # a third of what the fixture's LEDs can carry
LEAK_AMPS = 0.002  # several times what a divider or an idle chip draws, with the soak
# The default allows several fast readings.
RAMP_TIME = Setting(
    "ramp_time", "s", 0.025, 0.02, 0.2, "The least time over which a capacitor's slope is timed."
)

_TRIAL_ABOVE_VIN = 0.3  # volts, which any VIN can stand
_BELOW_PIN_MAXIMUM = 1.0  # volts of margin for an LED pin that is shorted to BL_OUT
_LEAST_AMPS = 12e-6  # a Keithley takes no limit much under this on its 100 µA range
_RAMP_TIMEOUT = 2.0  # seconds for the meter to see a slope
_ABOVE_THE_LOAD = 10  # much of the board's own load may be soak, which dies away, so the SMU must dwarf it
_SLOWER_BY = 5  # a ramp that was too fast to follow is repeated with this many times less current
# A result counts if its uncertainty is less than this share of it. The second is for confirming a failure.
_USABLE, _USABLE_IF_CAREFUL = 0.15, 0.1
_NEARLY_USABLE = 0.5  # with less uncertainty than this, half the current will do
_FINE_AMPS = 100e-6  # a limit that selects the finest range
# Amperes that a net's dark current does not show: the offset of the SMU's 10 mA range, and the meter's load.
_UNSEEN_AMPS = 3e-6
_BACK_WITHIN = 0.02  # the share of the swing within which the net must return before a ramp is repeated
_SOAK_AND_BIAS = 0.12  # the share by which absorption and DC bias change the value along a ramp
_ARRIVED = 0.85  # beyond this share of the swing, the SMU may have left its current limit
_WELL_MOVED, _BARELY_MOVED = 20, 3  # the voltage moved, in multiples of its uncertainty
_OUTLASTS = 2  # with twice the least capacitor, a ramp lasts this many times as long as its samples

Drive = Callable[[float, float], None]  # sets a source to these volts, on this current limit


def output_charge_volts(product: Product) -> float:
    """Return the voltage that BL_OUT is charged to with the sinks off.

    It is enough to light a string whose pin is grounded, if the board and a shorted pin can stand that.
    """
    pin_maximum = product.driver.absolute_maximum["led"][1] - _BELOW_PIN_MAXIMUM
    return min(product.string_volts(CHARGING_AMPS), product.bl_out_ceiling - PAST_THE_LIMIT, pin_maximum)


def charge(test: StepContext, net: str, force: Force, volts: float, amps: float) -> Reading:
    """Take a net to `volts` with its converter off, and return the current that it still draws there."""
    vin = test.product.vin
    if volts > vin + _TRIAL_ABOVE_VIN and not test.bench.supply_sinks:
        # A net that is shorted to VIN would take VIN with it, past its maximum. So try a small rise first.
        force.set(vin + _TRIAL_ABOVE_VIN, amps)
        if not force.arrive(test.tuning[TIMEOUT]):
            volts = vin + _TRIAL_ABOVE_VIN
        elif test.bench.fast_voltage("vin", vin).value > vin + _TRIAL_ABOVE_VIN / 2:
            force.set(vin, amps)
            force.arrive(test.tuning[TIMEOUT])
            return Reading(amps, "A")  # the SMU's limit, all of which a source that held VIN down would take
    force.set(volts, amps)
    force.arrive(test.tuning[TIMEOUT])
    for _ in test.bench.timeline.polls(test.tuning[SHORT_TIMEOUT], f"{net.upper()} to charge"):
        leak = force.current(quick=True) * math.copysign(1, volts)
        if abs(leak.value) < LEAK_AMPS / 2:
            break
    force.confirm(leak)
    return allow_for_soak(leak)


def forced_capacitance(test: StepContext, force: Force, end: float, leak: Reading) -> Reading:
    """Ramp a net from the force SMU's level down to `end`, and return its capacitance."""
    start = force.volts

    def read_load(volts: float, limit: float) -> float:
        if volts != force.volts:
            force.set(volts, test.product.allowed_amps(CHARGING_AMPS))
            force.arrive(test.tuning[TIMEOUT])
        force.set(volts, limit)
        return max(math.copysign(1, start) * force.current().value, 0.0)

    return capacitance(test, force.net, force.set, start, end, leak.value, read_load)


def capacitance(
    test: StepContext,
    net: str,
    drive: Drive,
    start: float,
    end: float,
    load: float,
    read_load: Callable[[float, float], float] | None = None,
) -> Reading:
    """Ramp a net from `start` to `end`, and return its capacitance.

    The ramp is repeated on ever less current until the meter can follow it. `load` is the current with
    which the board itself pulls the net that way at `start`; a negative one is noise, and counts as none.
    If it was read on a coarse range, `read_load` reads it again at a voltage, on the range of a limit.
    """
    bench, least, swing, load = test.bench, LEAST_FARADS[net], abs(end - start), max(load, 0.0)
    careful, most_amps = bench.is_slow, test.product.allowed_amps(CHARGING_AMPS)
    seconds = test.tuning[RAMP_TIME] * (_SLOWER_BY if careful else 1)
    is_sampled = bench.times_samples  # the ramp must then outlast the meter's samples
    amps = 2 * least * swing / (seconds * (_OUTLASTS if is_sampled else 1)) * test.variation.step_share
    amps = min(max(amps, _ABOVE_THE_LOAD * load, _LEAST_AMPS), most_amps)
    fits_fine_range, unseen = load < _FINE_AMPS * _ARRIVED, _UNSEEN_AMPS if read_load else 0.0
    while True:
        if read_load and unseen and fits_fine_range and amps < _FINE_AMPS:
            load, unseen = read_load(start, _FINE_AMPS), 0.0
        retries = bench.retry_count
        with bench.reading_fast():
            ramp = _Ramp(bench, net, start, end, seconds)
            drive(end, amps)
            slope = ramp.sample() if is_sampled else ramp.poll()
        if slope is None:  # it ended among the samples, so it is read for as long as it lasts
            is_sampled = False
        elif bench.retry_count == retries:  # a message that had to be repeated spoils the timing
            # Less current times the ramp better, but leaves more of it to the board's own uncertain load.
            is_near = slope.uncertainty < _NEARLY_USABLE * slope.value
            less = max(amps / (2 if is_near else _SLOWER_BY), _LEAST_AMPS)
            usable = max(_USABLE_IF_CAREFUL if careful else _USABLE, (load / 2 + unseen) / (less + load))
            if slope.uncertainty < usable * slope.value or amps <= max(_LEAST_AMPS, load / 4):
                break
            amps, is_sampled = less, bench.times_samples
        drive(start, most_amps + load)
        wait_for_voltage(test, net, start, _BACK_WITHIN * swing)
    if read_load and ramp.middle is not None and amps < _ABOVE_THE_LOAD * load:
        # The load caused much of the slope, and a resistor draws less along the ramp than at its start.
        load = min(load, read_load(ramp.middle, _FINE_AMPS if fits_fine_range else most_amps))
    timed = slope.in_unit("") * Reading(amps + load).with_bound("load", load / 2 + unseen)
    farads = timed.with_bound("soak and bias", _SOAK_AND_BIAS * timed.value).in_unit("F")
    may_be_missing_or_right = timed.uncertainty > max(timed.value, least - timed.value)
    if may_be_missing_or_right or (careful and _fails_from_poor_timing(test, net, farads, timed)):
        raise StationFault(_too_fast_to_follow(net, amps, load))
    if warning := beyond_the_smus_rating(net, farads.value - farads.uncertainty / 2, bench.rated_farads(net)):
        test.warn(warning)
    return farads


def _fails_from_poor_timing(test: StepContext, net: str, farads: Reading, timed: Reading) -> bool:
    """Return whether a capacitor that may well be good fails, because its ramp could not be timed better."""
    name = f"{net}.capacitance"
    low, high = test.limit(name).span
    may_be_good = (
        max(low, LEAST_FARADS[net]) - farads.uncertainty <= farads.value <= high + farads.uncertainty
    )
    return (
        may_be_good and timed.uncertainty > _USABLE_IF_CAREFUL * timed.value and not test.passes(name, farads)
    )


def _too_fast_to_follow(net: str, amps: float, load: float) -> str:
    if load > amps:
        return (
            f"the board's own {1e3 * load:.2g} mA empties {net.upper()}'s capacitor faster than the meter "
            "can follow: give the meter a faster link, or if the board is meant to draw that, state it under "
            "[board] in the product file"
        )
    return f"the meter answers too slowly to follow {net.upper()}'s capacitor: check its link"


def beyond_the_smus_rating(net: str, farads: float, rated: float) -> str:
    """Return a warning if a net has more capacitance than its SMU is rated to drive, or ""."""
    if farads <= rated:
        return ""
    return (
        f"{net.upper()} has more capacitance than the {1e6 * rated:g} µF that its SMU is rated to drive, so "
        "the SMU may ring or oscillate. Check that net with an oscilloscope."
    )


def wait_for_voltage(test: StepContext, net: str, volts: float, within: float) -> None:
    bench = test.bench

    def is_there() -> bool:
        return abs(bench.fast_voltage(net, volts).value - volts) < within

    bench.wait_until(is_there, test.tuning[TIMEOUT], f"{net.upper()} to charge")


@dataclass
class _Ramp:
    """A ramp that is about to begin. Its slope is in seconds for each volt, and is timed over `seconds`."""

    bench: BenchDriver
    net: str
    start: float
    end: float
    seconds: float

    def __post_init__(self) -> None:
        self._swing, self._reach = abs(self.end - self.start), max(abs(self.start), abs(self.end))
        self._event = f"{self.net.upper()} to ramp"
        self._began = self.bench.timeline.now()  # at the earliest
        self.middle: float | None = None  # the voltage halfway along the part that was timed

    def _timed_between(self, first: float, last: float) -> None:
        """Note the part that was timed, by how far the net had gone at each end of it."""
        self.middle = self.start + math.copysign(max(first + last, 0.0) / 2, self.end - self.start)

    def _gone(self, volts: Reading) -> Reading:
        return (volts - self.start) * math.copysign(1, self.end - self.start)

    def sample(self) -> Reading | None:
        """Have the meter time the slope. Return None if the ramp ends before most of its samples."""
        samples = self.bench.samples(self.net, self._reach, self.seconds)
        timeline = self.bench.timeline
        timeline.note_wait(self._event, timeline.now() - self._began, _RAMP_TIMEOUT)
        seen = [each for each in samples if self._gone(each.volts).value <= _ARRIVED * self._swing]
        if len(seen) <= len(samples) / 2:
            return None
        first, last = self._gone(seen[0].volts), self._gone(seen[-1].volts)
        moved = last - first
        if moved.value > _WELL_MOVED * moved.uncertainty:
            self._timed_between(first.value, last.value)
            return (seen[-1].seconds - seen[0].seconds) / moved
        return self.poll()  # a large capacitor needs longer

    def poll(self) -> Reading:
        """Time the slope from single readings. A ramp that is over by the first gives zero, with a bound."""
        timeline = self.bench.timeline
        was_driven_at = timeline.now()
        seen: list[tuple[float, Reading]] = []  # when each reading was taken, and how far the net had gone
        took: list[float] = []  # the seconds that each reading took
        for _ in timeline.polls(_RAMP_TIMEOUT, self._event):
            asked = timeline.now()
            gone = self._gone(self.bench.fast_voltage(self.net, self._reach))
            took.append(timeline.now() - asked)
            if gone.value > _ARRIVED * self._swing:
                break
            seen.append((asked + took[-1] / 2, gone))
            moved = gone - seen[0][1]
            is_timed_well = seen[-1][0] - seen[0][0] > self.seconds
            if len(seen) > 2 and is_timed_well and moved.value > _WELL_MOVED * moved.uncertainty:
                break
        if not seen:
            return Reading(0.0).with_bound(
                "too quick to see", (timeline.now() - self._began) / (_ARRIVED * self._swing)
            )
        if len(seen) == 1:  # it began while the source was being set, and was read while the meter was asked
            least, most = seen[0][0] - took[0] / 2 - was_driven_at, seen[0][0] + took[0] / 2 - self._began
            seconds, moved = Reading((least + most) / 2).with_bound("timing", (most - least) / 2), seen[0][1]
        else:
            jitter = min(took) / TIMING_PARTS + max(took) - min(took)
            seconds = Reading(seen[-1][0] - seen[0][0]).with_bound("timing", jitter)
            moved = seen[-1][1] - seen[0][1]
        if moved.value < _BARELY_MOVED * moved.uncertainty:
            raise StationFault(
                f"the SMU does not move {self.net.upper()}: check its leads, and that net's relays"
            )
        self._timed_between((seen[-1][1] - moved).value, seen[-1][1].value)
        return seconds / moved
