"""Measuring the mains hum at the meter, on a channel that carries no signal."""

import math
import statistics
from collections.abc import Callable, Sequence

from instruments import Reading, StationFault
from instruments.bench import BenchDriver

_PHASES = 4  # readings over half a mains cycle, which give the amplitude whatever the first one's phase
_MARGIN = 1.3  # four readings can understate the hum by this much
_TOO_NOISY = 0.02  # peak volts: what is left of this after whole cycles is 0.3 % of the lowest current
_SURVEY_READINGS = 48
_GOLDEN = (math.sqrt(5) - 1) / 2  # steps of this share of a cycle visit its phases most evenly


def allow_for_hum(bench: BenchDriver, channel: str) -> None:
    """Measure the hum from four fast readings, and have the bench choose every later aperture to suit it."""
    timeline, half_cycle = bench.timeline, 0.5 / bench.mains_hz
    bench.fast_voltage(channel, 0.0)  # the first reading also moves the relay and the range
    start = timeline.now()
    phases = [start + index * half_cycle / _PHASES for index in range(1, _PHASES)]
    squares = bench.fast_voltage(channel, 0.0).value ** 2
    while phases:  # take whichever phase comes round next
        wait, phase = min(((each - timeline.now()) % half_cycle, each) for each in phases)
        phases.remove(phase)
        timeline.wait(wait)
        squares += bench.fast_voltage(channel, 0.0).value ** 2
    hum = math.sqrt(2 * squares / _PHASES)
    if hum > _TOO_NOISY:
        raise StationFault(
            f"the bench is too noisy to judge a board: the meter sees {1e3 * hum:.0f} mV with no current. "
            f"Twist and shield its leads, ground the fixture at one point, and check the relay of {channel}."
        )
    bench.set_hum(_MARGIN * hum)


def sample_a_mains_cycle(bench: BenchDriver, read: Callable[[], Reading]) -> tuple[list[float], list[float]]:
    """Take fast readings at many phases of the mains. Return their values, and the seconds that each took."""
    timeline, cycle = bench.timeline, 1 / bench.mains_hz
    read()  # the first reading also moves the relay and the range
    start, volts, seconds = timeline.now(), [], []
    for index in range(_SURVEY_READINGS):
        timeline.wait((start + index * _GOLDEN * cycle - timeline.now()) % cycle)
        asked = timeline.now()
        volts.append(read().value)
        seconds.append(timeline.now() - asked)
    return volts, seconds


def peak_of(volts: Sequence[float]) -> float:
    """Return the amplitude of a sine wave from samples that are spread evenly over its phases."""
    return math.sqrt(2) * statistics.pstdev(volts)
