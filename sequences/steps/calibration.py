"""Constants for the board's firmware: fitted to the as-found readings, programmed, and measured again."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from db.records import Verdict
from instruments import Reading
from instruments.chips.chip import Level
from instruments.chips.eeprom import Eeprom
from instruments.reading import mean

from .. import constants
from ..limits import Limit, around, check
from ..product import Product
from ..step import Trial, step
from .bias import bias_accuracy, point_name
from .led_current import fitted_points, led_current, measure_levels
from .measuring import decide
from .rail import SIGN, bias_chip, rail_under_test

_LED_TOLERANCE = 0.003
# Two neighbouring codes lie 50 mV apart, and each may be 15 mV off; the rest is for the reading.
_RAIL_TOLERANCE = 0.045
_SMU_AMPS = 30e-6  # the uncertainty of an SMU on its 100 mA range, which stands in for a missing shunt
_TRIES = 4


@dataclass(frozen=True)
class _Line:
    """Measured = gain × programmed + offset."""

    gain: Reading
    offset: Reading

    @classmethod
    def fit(cls, points: list[tuple[float, Reading]]) -> "_Line":
        centre, level = sum(x for x, _ in points) / len(points), mean([y for _, y in points])
        spread = sum((x - centre) ** 2 for x, _ in points) / len(points)
        gain = mean([y * (x - centre) for x, y in points]) / spread if len(points) > 1 else level / centre
        return cls(gain, level - gain * centre)

    def at(self, programmed: float) -> Reading:
        return self.gain * programmed + self.offset

    def programmed_for(self, wanted: float) -> float:
        return (wanted - self.offset.value) / self.gain.value

    def to_json(self) -> dict[str, float]:
        return {"gain": self.gain.value, "offset": self.offset.value}


def _best_level(product: Product, amps: float) -> Level:
    """On the smallest full scale that reaches it, which leaves the firmware the finest dimming."""
    driver = product.driver
    reaching = (
        each for each in driver.full_scales if driver.nominal(Level("linear", driver.codes[-1], each)) >= amps
    )
    return driver.level_near(amps, full_scale=next(reaching, driver.full_scales[-1]))


def _led_tolerance(product: Product, target: float) -> float:
    """0.3 %, or at a target so low that the codes are coarser than that, a little over half a code."""
    full_scale = _best_level(product, target).full_scale
    low, high = (product.driver.nominal(Level("linear", code, full_scale)) for code in (4, 5))
    return max(_LED_TOLERANCE * target, 0.65 * (high - low)) + (_SMU_AMPS if product.leds == "board" else 0)


def _limits(product: Product) -> Iterator[Limit]:
    targets, hint = product.calibration, "no code gives the target: the chip is not linear"
    if amps := targets.led_current:
        yield Limit("cal.as_found.led.current", "A", nominal=amps)
        yield around("cal.led.current", "A", amps, _led_tolerance(product, amps), "calibration target", hint)
    for rail in product.rails if targets.rail_volts else ():
        volts = SIGN[rail] * targets.rail_volts
        yield Limit(f"cal.as_found.{rail}.voltage", "V", nominal=volts)
        yield around(f"cal.{rail}.voltage", "V", volts, _RAIL_TOLERANCE, "calibration target", hint)


@step(_limits, needs=[led_current, bias_accuracy], only_good_boards=True)
def calibration(test: Trial) -> None:
    targets = test.product.calibration
    found: dict[str, Any] = {
        "format": constants.FORMAT,
        "chip": test.product.chip,
        "serial": test.serial,
        "calibrated_at": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    for rail in test.product.rails if targets.rail_volts else ():
        found[rail] = _calibrate_rail(test, rail, targets.rail_volts)
    if targets.led_current:
        found["led"] = _calibrate_leds(test, targets.led_current)
    if all(each.verdict != Verdict.FAIL for each in test.taken.values()):
        test.constants = found


def _calibrate_leds(test: Trial, target: float) -> dict[str, Any]:
    product, chip = test.product, test.chip
    points = fitted_points(product)
    lines = {
        n: _Line.fit(
            [(chip.nominal(each.level), test.readings[f"led{n}.current.{each.name}"]) for each in points]
        )
        for n in product.strings
    }
    average = _Line(
        mean([each.gain for each in lines.values()]), mean([each.offset for each in lines.values()])
    )
    as_found = average.at(chip.nominal(_best_level(product, target)))
    level = _best_level(product, average.programmed_for(target))

    name = "cal.led.current"

    def measure(level: Level) -> Reading:
        def average_current(careful: Collection[str]) -> dict[str, Reading]:
            currents = measure_levels(test, {name: level}, careful=careful)[name]
            return {name: mean(list(currents.values()))}

        reading = decide(test, average_current([]), partial(average_current, [name]))[name]
        assert reading
        return reading

    tried = {level: measure(level)}
    while len(tried) < _TRIES and not test.is_clear(name, tried[level]):
        # The DAC bows away from the line here, so correct by what was just measured.
        miss = target - tried[level].value
        nearer = _best_level(product, chip.nominal(level) + miss / average.gain.value)
        if nearer == level:
            nearer = replace(level, code=min(level.code + (1 if miss > 0 else -1), chip.codes[-1]))
        if nearer in tried:
            break
        level = nearer
        tried[level] = measure(level)
    level = min(tried, key=lambda each: abs(tried[each].value - target))
    as_left = tried[level]
    chip.leds_off()
    test.record("cal.as_found.led.current", as_found)
    test.record(name, as_left)
    return {
        "target": target,
        "mapping": level.mapping,
        "code": level.code,
        "full_scale": level.full_scale,
        "as_found": as_found.value,
        "as_left": as_left.value,
        "strings": {str(n): line.to_json() for n, line in lines.items()},
    }


def _calibrate_rail(test: Trial, name: str, target: float) -> dict[str, Any]:
    product, chip, sign = test.product, bias_chip(test), SIGN[name]
    known = {
        chip.rail_code(volts): test.readings[f"{name}.voltage.{point_name(volts)}"]
        for volts in product.rail_points
    }
    line = _Line.fit([(sign * chip.rail_volts(code), reading) for code, reading in known.items()])
    codes = range(chip.rail_codes[0], chip.rail_code(product.highest_rail) + 1)
    code = min(max(chip.rail_code(line.programmed_for(sign * target)), codes[0]), codes[-1])
    as_found = known.get(chip.rail_code(target)) or line.at(sign * chip.rail_volts(chip.rail_code(target)))

    def miss(code: int) -> float:
        return sign * known[code].value - target

    # Each code has an error of its own, so one that misses by over half a step may have a better neighbour.
    for _ in range(_TRIES):
        if code not in known:
            with rail_under_test(test, name) as rail:
                rail.switch_on(chip.rail_volts(code))
                known[code] = rail.voltage(careful=True)
        neighbour = code - 1 if miss(code) > 0 else code + 1
        if abs(miss(code)) <= 0.025 or neighbour in known or neighbour not in codes:
            break
        code = neighbour
    code = min(known, key=lambda each: abs(miss(each)))
    test.record(f"cal.as_found.{name}.voltage", as_found)
    test.record(f"cal.{name}.voltage", known[code])
    values = {"as_found": as_found.value, "as_left": known[code].value, **line.to_json()}
    return {"target": sign * target, "code": code, **values}


def _eeprom_limits(product: Product) -> Iterator[Limit]:
    if product.eeprom:
        yield check("cal.eeprom", "")


@step(_eeprom_limits, needs=[calibration], only_good_boards=True)
def store_constants(test: Trial) -> None:
    part = test.product.eeprom
    assert part and test.constants
    memory = Eeprom(test.bench.bus, part.model.lower(), part.address)
    block = constants.to_block(test.constants)
    if not memory.is_ready():
        test.record("cal.eeprom", False, f"no EEPROM answers at {part.address:#04x}: check that it is fitted")
    else:
        stored = memory.write(part.offset, block) and memory.read(part.offset, len(block)) == block
        test.record("cal.eeprom", stored, "the EEPROM did not keep the block: check its write-protect pin")
