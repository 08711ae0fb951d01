"""How the steps measure, so that no verdict rests on how fast or quiet a chip or bench happens to be.

Steps wait for events with `Timeline.until`, take readings with `settled`, and judge them with `decide`.
"""

import math
from collections.abc import Callable, Mapping

from instruments import Reading, StationFault
from instruments.bench import BenchDriver

from ..step import Trial

PATIENCE = 0.5  # seconds for an event that usually takes milliseconds; only a bad board waits it out
NO_EVENT = ""  # names a wait for something that should not happen
_NEVER = 3.0  # seconds after which a reading that still moves will not settle
_AGREEMENT = 1.5  # times their uncertainties: about three standard deviations
_HUM_PHASES = 4
_TOO_NOISY = 0.02  # peak volts: what is left of this after whole cycles is 0.3 % of the lowest current

Span = tuple[float, float]


def about(value: float, share: float) -> Span:
    return value - share * abs(value), value + share * abs(value)


def settled(
    bench: BenchDriver,
    what: str,
    look: Callable[[], Reading],
    read: Callable[[], Reading],
    span: Span,
    patience: float = PATIENCE,
) -> Reading:
    """A reading that agrees with a look taken just before it.

    The looks go on until one lies in `span`. If none does within `patience`, the board is measured as it is.
    """
    late = 0.0
    for waited in bench.timeline.polls(patience + _NEVER, what):
        seen = look()
        if waited < patience and not span[0] - seen.uncertainty <= seen.value <= span[1] + seen.uncertainty:
            late = waited
            continue
        # A look is too coarse to see the tail, which dies away in as long again as the rest took.
        bench.wait(min(late, patience / 10))
        late, reading = 0.0, read()
        if abs(reading.value - seen.value) <= _AGREEMENT * (reading.uncertainty + seen.uncertainty):
            return reading
    raise StationFault(
        f"{what} never settled: it still moved after {patience + _NEVER:g} s. Check the fixture's contacts "
        "and the meter's leads, and run `station qualify` with a good board."
    )


def decide(
    test: Trial, quick: Mapping[str, Reading | None], careful: Callable[[], Mapping[str, Reading | None]]
) -> Mapping[str, Reading | None]:
    """The quick readings if all are clear of their limits. If not, the careful ones, whatever they say."""
    exposed = {name: each for name, each in quick.items() if each and each.exposure}
    are_clear = all(test.is_clear(name, each) for name, each in quick.items() if each)
    if are_clear and not (exposed and test.thorough):
        return quick
    test.found.quick |= exposed
    return careful()


def measure_hum(test: Trial, channel: str) -> None:
    """From looks at a dead channel, spread evenly over half a mains cycle. It picks every later aperture."""
    bench, timeline = test.bench, test.bench.timeline
    half_cycle = 0.5 / bench.rack.dmm.line_hz
    bench.fast_voltage(channel, 0.0)  # the first one also moves the relay and the range
    start = timeline.now()
    phases = [start + index * half_cycle / _HUM_PHASES for index in range(1, _HUM_PHASES)]
    squares = bench.fast_voltage(channel, 0.0).value ** 2
    while phases:  # whichever comes round next
        wait, phase = min(((each - timeline.now()) % half_cycle, each) for each in phases)
        phases.remove(phase)
        timeline.wait(wait)
        squares += bench.fast_voltage(channel, 0.0).value ** 2
    hum = math.sqrt(2 * squares / _HUM_PHASES)
    if hum > _TOO_NOISY:
        raise StationFault(
            f"the bench is too noisy to judge a board: the meter sees {1e3 * hum:.0f} mV with no current. "
            f"Twist and shield its leads, ground the fixture at one point, and check the relay of {channel}."
        )
    bench.hum = max(bench.rack.wiring.hum, 1.3 * hum)
