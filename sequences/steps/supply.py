"""First power, and the current that a chip draws with HWEN low."""

from collections.abc import Iterator

from instruments import Reading

from ..limits import Limit
from ..product import Product
from ..step import Trial, step
from ..uses import Uses

GENTLE_AMPS = 0.01
SHORTED_AMPS = GENTLE_AMPS / 2
_FINE_AMPS = 100e-6


def _power_up_limits(product: Product) -> Iterator[Limit]:
    hint = f"VIN shorted: check {product.ball('vin')}, the input capacitor and the boost's parts"
    yield Limit("supply.power_up_current", "A", high=SHORTED_AMPS, source="half the first limit", hint=hint)


@step(_power_up_limits, uses=lambda product: Uses(mux=["vin"]))
def power_up(test: Trial) -> None:
    """VIN comes up on a limit that cannot harm a shorted board."""
    test.bench.set_supply(test.product.vin, GENTLE_AMPS)
    test.record("supply.power_up_current", test.bench.supply_current(quick=True))


def idle_current(test: Trial) -> Reading:
    """The fine range also limits the current, so a board that would brown out stays on the coarse one."""
    bench, vin = test.bench, test.product.vin
    if bench.supply_current(quick=True).value > _FINE_AMPS / 2:
        return bench.supply_current()
    bench.set_supply(vin, _FINE_AMPS)
    reading = bench.supply_current()
    bench.set_supply(vin, GENTLE_AMPS)
    return reading


def _shutdown_limits(product: Product) -> Iterator[Limit]:
    hint = f"VIN leaks: check the input capacitor, and for flux under {product.ball('vin')}"
    yield product.sheet["shutdown_current"].limit("supply.shutdown_current", hint)


@step(_shutdown_limits, needs=[power_up])
def shutdown_current(test: Trial) -> None:
    test.record("supply.shutdown_current", idle_current(test))
