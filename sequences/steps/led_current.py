"""LED current and matching: at the product's points, and at the ends of VIN's range."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial

from db.records import Verdict
from instruments import Reading, StationFault
from instruments.chips.chip import Level, Lighting

from ..limits import Limit, tidy
from ..product import LedPoint, Product
from ..step import Trial, percent, step
from .ammeter import ammeter, ammeter_uses
from .blame import GROUNDS, suspects
from .bridges import ANY_PIN
from .measuring import NO_EVENT, PATIENCE, decide
from .strings import check_room, continuity, probe_level

_STARVED = 0.06  # volts at a pin: a sink may be out of regulation below this
_HEAVY_AMPS = 0.008  # from here on, a regulating sink has well over that
MOST_LED_AMPS = 0.032  # a little over the fixture's 30 mA LEDs, and over any sound chip's highest current
_ELSEWHERE = 2  # times the datasheet's tolerance, at a current for which it gives none

Currents = dict[int, Reading]  # by string


def measure_levels(
    test: Trial, levels: Mapping[str, Level], vin: float | None = None, *, careful: Collection[str] = ()
) -> dict[str, Currents]:
    """Every string's current at each level. A new code costs less than a relay, so it goes by string.

    Each mapping goes from its brightest level down, so the boost is there before the dim ones are read.
    """
    product, chip = test.product, test.chip
    order = sorted(levels, key=lambda name: (levels[name].mapping != "linear", -chip.nominal(levels[name])))
    most = max(chip.nominal(level) for level in levels.values())
    careful = levels if test.bench.rack.leads else careful  # a second round would cost the person's time
    currents: dict[str, Currents] = {name: {} for name in levels}
    for group in product.groups(most, vin or product.vin):
        for n in group:
            if not product.has_room(most):
                _check_fit(test, n, max(levels.values(), key=chip.nominal))
            with ammeter(test, n, group) as meter:
                for name in order:
                    currents[name][n] = meter.current(levels[name], careful=name in careful)
    return currents


def _check_fit(test: Trial, n: int, level: Level) -> None:
    """For a string so long that only measuring tells whether it fits under OVP."""
    product, bench = test.product, test.bench
    test.chip.light(Lighting([n], level, product.ovp_for(product.most_amps)))
    bench.timeline.until(
        lambda: bench.fast_voltage(f"led{n}", ANY_PIN).value > 2 * _STARVED,
        PATIENCE / 5,
        f"LED{n} to regulate",
    )
    check_room(test, n, test.chip.nominal(level))


def _current_limit(product: Product, name: str, n: int, level: Level) -> Limit:
    driver, accuracy = product.driver, product.sheet["led_accuracy"]
    amps, other = driver.nominal(level), driver.also_nominal(level)
    ball = product.ball(f"led{n}")
    hint = f"LED{n}'s sink is out of tolerance: check {ball}; if it is sound, replace the chip"
    limit = accuracy.scaled(f"led{n}.current.{name}", "A", amps, hint)
    if accuracy.unit != "A" or math.isclose(amps, accuracy.typical or 0, rel_tol=1e-3):
        return limit
    tolerance = _ELSEWHERE * accuracy.tolerance
    curves = (
        "" if math.isclose(amps, other, rel_tol=1e-3) else ", about both the table's curve and the equation's"
    )
    return replace(
        limit,
        low=tidy(min(amps, other) * (1 - tolerance)),
        high=tidy(max(amps, other) * (1 + tolerance)),
        source=accuracy.source(f"twice as wide at another current{curves}"),
    )


def _limits(product: Product, levels: Mapping[str, Level]) -> Iterator[Limit]:
    driver = product.driver
    for name, level in levels.items():
        yield from (_current_limit(product, name, n, level) for n in product.strings)
        if len(product.strings) > 1:
            amps = driver.nominal(level)
            if math.isclose(amps, driver.matching_amps or amps, rel_tol=0.02):
                pins = suspects(product, *product.led_pins)
                hint = f"the strings do not match: check {pins}; if they are sound, replace the chip"
                yield product.sheet["led_matching"].limit(f"led.match.{name}", hint, nominal=0.0)
            else:
                yield Limit(f"led.match.{name}", "%")


def _named(test: Trial, name: str, level: Level, currents: Currents) -> dict[str, Reading | None]:
    named: dict[str, Reading | None] = {f"led{n}.current.{name}": each for n, each in currents.items()}
    if len(currents) > 1:
        is_lit = sum(each.value for each in currents.values()) > 0.1 * test.chip.nominal(level)
        named[f"led.match.{name}"] = percent(test.chip.mismatch([*currents.values()])) if is_lit else None
    return named


def overdrive(test: Trial, amps: float) -> str:
    """Why the sinks should not be set to this current, going by what they gave at a milliampere."""
    probes = [test.readings.get(f"led{n}.continuity") for n in test.product.strings]
    highest = max((each.value for each in probes if each), default=0.0)
    expected = amps * highest / test.chip.nominal(probe_level(test.product))
    return f"a sink runs high, and would give {1e3 * expected:.0f} mA" if expected > MOST_LED_AMPS else ""


def _judge_points(test: Trial, levels: Mapping[str, Level], fitted: Collection[str]) -> None:
    """A sink that ran high at a milliampere gets the brightest levels only once it has passed the others."""
    chip, vin = test.chip, test.product.vin
    risky = {name: level for name, level in levels.items() if overdrive(test, chip.nominal(level))}
    for part in ({name: level for name, level in levels.items() if name not in risky}, risky):
        if part and all(each.verdict != Verdict.FAIL for each in test.taken.values()):
            _judge_levels(test, part, vin, fitted)


def _judge_levels(test: Trial, levels: Mapping[str, Level], vin: float, fitted: Collection[str] = ()) -> None:
    def careful(name: str) -> dict[str, Reading | None]:
        currents = measure_levels(test, {name: levels[name]}, vin, careful=[name])[name]
        return _named(test, name, levels[name], currents)

    decided: dict[str, Reading | None] = {}
    for name, currents in measure_levels(test, levels, vin, careful=fitted).items():
        decided |= decide(test, _named(test, name, levels[name], currents), partial(careful, name))
    for name, level in levels.items():
        for n in test.product.strings:
            current = decided.pop(key := f"led{n}.current.{name}")
            is_low = current and current.value < test.chip.nominal(level) and not test.is_clear(key, current)
            test.record(key, current, _why_low(test, n, level, vin) if is_low else "")
    for key, match in decided.items():
        test.record(key, match)
    test.chip.leds_off()


def _why_low(test: Trial, n: int, level: Level, vin: float) -> str:
    """Rule out the LEDs, the supply and the boost before the sink is blamed."""
    product, bench, amps = test.product, test.bench, test.chip.nominal(level)
    if product.leds == "board" or amps < _HEAVY_AMPS:  # the SMU fed the sink, or any boost could have
        return ""
    group = next(each for each in product.groups(amps, vin) if n in each)
    test.chip.light(Lighting(group, level, product.ovp_for(product.most_amps)))
    until, pin = bench.timeline.until, f"led{n}"
    regulates = until(lambda: bench.fast_voltage(pin, ANY_PIN).value > _STARVED, PATIENCE / 5, NO_EVENT)
    if regulates and not until(
        lambda: bench.fast_voltage(pin, 1.0).value < _STARVED, PATIENCE / 50, NO_EVENT
    ):
        return ""
    check_room(test, n, amps)
    if (volts := bench.voltage("vin", expect=vin).value) < 0.9 * vin and not bench.rack.supply.is_limiting():
        raise StationFault(f"VIN sags from {vin:g} to {volts:.2f} V under load: check the supply's leads")
    return (
        f"the boost cannot carry LED{n} at {1e3 * amps:.3g} mA: check its inductor and diode, and "
        + suspects(product, "sw", *GROUNDS)
    )


def _points(product: Product) -> dict[str, Level]:
    return {point.name: point.level for point in product.led_points}


def fitted_points(product: Product) -> list[LedPoint]:
    """Calibration's line goes through the dimmest linear point, and the one nearest its target."""
    nominal, target = product.driver.nominal, product.calibration.led_current
    linear = [point for point in product.led_points if point.mapping == "linear" and target]
    dimmest = sorted(linear, key=lambda point: nominal(point.level))[:1]
    others = [point for point in linear if nominal(point.level) > 2 * nominal(dimmest[0].level)]
    return dimmest + sorted(others, key=lambda point: abs(nominal(point.level) - target))[:1]


@step(lambda product: _limits(product, _points(product)), needs=[continuity], uses=ammeter_uses)
def led_current(test: Trial) -> None:
    product = test.product
    test.bench.set_supply(product.vin, product.supply_limit)
    _judge_points(test, _points(product), [each.name for each in fitted_points(product)])


def _corners(product: Product) -> dict[float, dict[str, Level]]:
    driver = product.driver
    levels = {"": product.top_level}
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


@step(_corner_limits, needs=[led_current], uses=ammeter_uses)
def vin_corners(test: Trial) -> None:
    product = test.product
    for vin, levels in _corners(product).items():
        test.bench.set_supply(vin, product.supply_limit)
        _judge_levels(test, levels, vin)
    test.bench.set_supply(product.vin, product.supply_limit)
