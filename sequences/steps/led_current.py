"""LED current and matching: at the product's points, and at the ends of VIN's range."""

import math
from collections.abc import Iterator, Mapping

from instruments import Reading
from instruments.chips.chip import Level, Lighting

from ..limits import Limit
from ..product import Product
from ..step import Trial, percent, step
from ..uses import Uses
from .strings import continuity

_WITHIN = 0.0006  # asked of the meter; the shunt and its relay bring it to under 0.15 %


def measure_levels(
    test: Trial, levels: Mapping[str, Level], vin: float | None = None
) -> dict[str, dict[int, Reading]]:
    """Every string's current at each level. A new code costs less than a relay, so it goes by string."""
    product, chip = test.product, test.chip
    most = max(chip.nominal(level) for level in levels.values())
    ovp = product.ovp_settings(most)[0]
    currents: dict[str, dict[int, Reading]] = {name: {} for name in levels}
    order = list(levels)
    for group in product.groups(most, vin or product.vin):
        for n in group:
            for name in order:
                chip.light(Lighting(group, levels[name], ovp))
                amps = chip.nominal(levels[name])
                currents[name][n] = test.bench.led_current(n, expect=amps, within=_WITHIN * amps)
            order.reverse()
    return currents


def _limits(product: Product, levels: Mapping[str, Level]) -> Iterator[Limit]:
    driver, accuracy = product.driver, product.sheet["led_accuracy"]
    for name, level in levels.items():
        amps = driver.nominal(level)
        elsewhere = accuracy.unit == "A" and not math.isclose(amps, accuracy.typical or 0, rel_tol=1e-3)
        for n in product.strings:
            hint = f"LED{n}'s sink is out of tolerance: check {product.ball(f'led{n}')}, or replace the chip"
            derived = "at another current" if elsewhere else ""
            yield accuracy.scaled(f"led{n}.current.{name}", "A", amps, hint, derived)
        if len(product.strings) > 1:
            if math.isclose(amps, driver.matching_amps or amps, rel_tol=0.02):
                hint = "the strings' currents differ too much: replace the chip"
                yield product.sheet["led_matching"].limit(f"led.match.{name}", hint, nominal=0.0)
            else:
                yield Limit(f"led.match.{name}", "%")


def _judge_levels(test: Trial, levels: Mapping[str, Level], vin: float) -> None:
    measured = measure_levels(test, levels, vin)
    for name, currents in measured.items():
        for n, current in currents.items():
            test.record(f"led{n}.current.{name}", current)
    for name, currents in measured.items():
        if len(currents) > 1:
            lit = sum(current.value for current in currents.values()) > 0.1 * test.chip.nominal(levels[name])
            test.record(
                f"led.match.{name}", percent(test.chip.mismatch([*currents.values()])) if lit else None
            )
    test.chip.dark()


def _points(product: Product) -> dict[str, Level]:
    return {point.name: point.level for point in product.led_points}


@step(
    lambda product: _limits(product, _points(product)),
    needs=[continuity],
    uses=lambda product: Uses(mux=product.shunts),
)
def led_current(test: Trial) -> None:
    _judge_levels(test, _points(test.product), test.product.vin)


def _corners(product: Product) -> dict[float, dict[str, Level]]:
    driver = product.driver
    levels = {"": Level("linear", driver.codes[-1])}
    if driver.matching_amps:
        levels["_match"] = driver.level_near(driver.matching_amps)
    return {
        vin: {corner + suffix: level for suffix, level in levels.items()}
        for corner, vin in zip(("vin_min", "vin_max"), driver.vin_range, strict=True)
    }


def _corner_limits(product: Product) -> Iterator[Limit]:
    for vin, levels in _corners(product).items():
        product.groups(max(map(product.driver.nominal, levels.values())), vin)  # refuses too small a supply
        yield from _limits(product, levels)


@step(_corner_limits, needs=[continuity])
def vin_corners(test: Trial) -> None:
    product = test.product
    for vin, levels in _corners(product).items():
        test.bench.set_supply(vin, product.supply_limit)
        _judge_levels(test, levels, vin)
    test.bench.set_supply(product.vin, product.supply_limit)
