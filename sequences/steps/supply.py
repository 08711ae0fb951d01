"""First power, and measuring the current that a board draws at rest."""

import math
from collections.abc import Iterator

from instruments import Reading, StationFault
from instruments.bench import BenchDriver

from ..limits import Limit
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .blame import suspects
from .measuring import PATIENCE, measure_hum

GENTLE_AMPS = 0.01
SHORTED_AMPS = GENTLE_AMPS / 2
FINE_AMPS = 100e-6
_FINE_NOISE = 2e-9  # amperes: an allowance for one mains cycle on the fine range
_EARLY_SOAK = 0.0005  # amperes
_SOAK_DEADLINE = 50.0  # 100 µF of the most absorbent ceramic takes about ten seconds
_SOAK_DOUBT = (
    0.7  # of the soak current: one that falls as t to the power -0.6 is that much more than it seems
)


def first_current(bench: BenchDriver, vin: float) -> Reading:
    """Bring VIN up on a limit that cannot harm a shorted board, and wait for its capacitors to charge."""
    bench.slew_supply(vin, GENTLE_AMPS)
    bench.timeline.until(lambda: not bench.rack.supply.is_limiting(), PATIENCE, "VIN to come up")
    for _ in bench.timeline.polls(PATIENCE / 5, "VIN to come up"):
        if (current := bench.supply_current(quick=True)).value < SHORTED_AMPS / 2:
            break
    return current


def still_soaking(current: Reading) -> Reading:
    """Just after a step of voltage, all of a small current may be going into the capacitors."""
    return current.with_bound("capacitor soak", min(abs(current.value) + _EARLY_SOAK / 50, _EARLY_SOAK))


def _power_up_limits(product: Product) -> Iterator[Limit]:
    parts = "the input capacitor, and the boosts' switch, diode and output for a short to ground"
    hint = f"VIN shorted: check {suspects(product, 'vin', 'sw', 'bl_out', 'lcm_sw', 'lcm_out')}, {parts}"
    yield Limit("supply.power_up_current", "A", high=SHORTED_AMPS, source="half the first limit", hint=hint)


@step(_power_up_limits, uses=lambda _: Uses(mux=["vin"]))
def power_up(test: Trial) -> None:
    timeline = test.bench.timeline
    start = timeline.now()
    current = first_current(test.bench, test.product.vin)
    test.found.powered_at = (start + timeline.now()) / 2
    dead = [net for net in test.product.shunts if net in test.bench.rack.wiring.mux]
    if test.record("supply.power_up_current", still_soaking(current)) and dead:
        measure_hum(test, dead[0])


def idle_current(test: Trial, name: str) -> Reading:
    """What the board draws once its capacitors have soaked, which they do as 1/t.

    The soak only adds current, so a board passes as soon as its whole current is inside the limit. It
    fails only on what would be left if the soak were twice as large as it seems.
    """
    bench, found = test.bench, test.found
    most = test.limit(name).high or math.inf
    first: tuple[float, Reading] | None = None
    is_fine = False
    if bench.rack.leads:  # before any reading is timed
        bench.rack.leads.unload_vin()
    for _ in bench.timeline.polls(_SOAK_DEADLINE, "VIN's capacitors to soak"):
        # The fine range also limits the current, so a board that would brown out stays on the coarse one.
        if not is_fine and bench.supply_current(quick=True).value < FINE_AMPS / 2:
            bench.slew_supply(test.product.vin, FINE_AMPS)
            is_fine, first = True, None
        start = bench.timeline.now()
        whole = bench.supply_current().with_sigma("SMU noise", _FINE_NOISE)
        age = (start + bench.timeline.now()) / 2 - found.powered_at
        if first:
            found.soak = (first[1] - whole) / (1 / first[0] - 1 / age)
        first = first or (age, whole)
        if found.soak is None:
            continue
        soak = found.soak / age
        rest = (whole - soak).with_bound("capacitor soak", _SOAK_DOUBT * abs(soak.value))
        passes = test.is_clear(name, whole) and test.is_clear(name, rest)
        fails = rest.value - rest.uncertainty - abs(soak.value) > most
        has_soaked = abs(soak.value) < (0.05 if age > _SOAK_DEADLINE / 10 else 0.01) * most
        if passes or (age > first[0] and (fails or has_soaked)):
            bench.slew_supply(test.product.vin, GENTLE_AMPS)
            return rest
    raise StationFault(
        f"the current into VIN still falls after {_SOAK_DEADLINE:g} s, so it cannot be judged. Check that "
        "the fixture adds no capacitor to VIN, and that it is clean and dry."
    )
