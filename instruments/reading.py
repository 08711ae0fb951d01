"""A measured value with its uncertainty, carried through arithmetic by first-order propagation."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

COVERAGE_FACTOR = 2
# Two readings agree within this many times the sum of their uncertainties: about three standard deviations.
AGREEMENT = 1.5

# A source of error: its label in the budget, and a key that tells it from others with that label. Readings
# that share a source share its error: it cancels in their difference and does not average out in their mean.
Source = tuple[str, Hashable]

Powers = dict[str, int]  # a unit, as the power of each of its symbols

_DERIVED: dict[str, Powers] = {
    "W": {"V": 1, "A": 1},
    "Ohm": {"V": 1, "A": -1},
    "F": {"A": 1, "s": 1, "V": -1},
    "Hz": {"s": -1},
}
_NAMED: dict[str, Powers] = {"": {}, "V": {"V": 1}, "A": {"A": 1}, "s": {"s": 1}, **_DERIVED}
_FACTOR = r"([*/])([^*/^()]+)(?:\^(-?\d+))?"


@dataclass(frozen=True)
class Reading:
    """A `value` in `unit`, from `instrument` on `range`. Arithmetic on readings works out the unit."""

    value: float
    unit: str = ""
    instrument: str = ""
    range: float | None = None
    errors: Mapping[Source, float] = field(default_factory=dict, repr=False)  # standard deviations, signed
    # How far the worst permitted hum or ripple could move it.
    exposure: float = field(default=0.0, repr=False)
    # Whether it was multiplied or divided by a plain number. That number may have stood for a quantity, as
    # the ohms do in `volts - amps * 0.1`, so such a reading may be added to one in another unit.
    is_scaled: bool = field(default=False, repr=False, compare=False)

    @property
    def uncertainty(self) -> float:
        """The expanded uncertainty, with k = 2."""
        return COVERAGE_FACTOR * math.hypot(*self.errors.values())

    def budget(self) -> dict[str, float]:
        """Return the expanded uncertainty by source. The parts add in quadrature."""
        squares: defaultdict[str, float] = defaultdict(float)
        for (label, _), error in self.errors.items():
            squares[label] += error * error
        return {label: COVERAGE_FACTOR * math.sqrt(square) for label, square in squares.items()}

    def with_bound(self, label: str, bound: float, shared_by: Hashable = None) -> "Reading":
        """Add an error known only to lie within ±bound, such as a specification."""
        return self.with_sigma(label, bound / math.sqrt(3), shared_by)

    def with_sigma(self, label: str, sigma: float, shared_by: Hashable = None) -> "Reading":
        """Add an error of this standard deviation; without `shared_by` it is this reading's alone."""
        source = (label, object() if shared_by is None else shared_by)
        errors = {**self.errors, source: sigma}
        return Reading(
            self.value, self.unit, self.instrument, self.range, errors, self.exposure, self.is_scaled
        )

    def exposed_to(self, disturbance: float) -> "Reading":
        """Note a disturbance that this reading was too quick to reject."""
        return replace(self, exposure=self.exposure + abs(disturbance))

    def in_unit(self, unit: str) -> "Reading":
        """Name the unit, where a plain number in the arithmetic stood for a quantity."""
        return replace(self, unit=unit, is_scaled=False)

    def _combine(
        self, other: "Reading", value: float, by_self: float, by_other: float, unit: str, is_scaled: bool
    ) -> "Reading":
        errors = {source: error * by_self for source, error in self.errors.items()}
        for source, error in other.errors.items():
            errors[source] = errors.get(source, 0.0) + error * by_other
        exposure = abs(by_self) * self.exposure + abs(by_other) * other.exposure
        return Reading(value, unit, self.instrument, self.range, errors, exposure, is_scaled)

    def _add(self, other: "Reading", sign: int) -> "Reading":
        # The term whose unit is the more certain gives the unit of the sum.
        named = other if other.unit and (not self.unit or self.is_scaled > other.is_scaled) else self
        differ = self.unit != other.unit and self.unit and other.unit
        if differ and not (self.is_scaled or other.is_scaled) and _product(self.unit, other.unit, -1):
            raise ValueError(f"readings in {self.unit} and in {other.unit} cannot be added or subtracted")
        return self._combine(other, self.value + sign * other.value, 1, sign, named.unit, named.is_scaled)

    def _scales(self, other: "Reading") -> bool:
        return self.is_scaled or other.is_scaled or not (self.unit and other.unit)

    def _beside(self, number: float) -> "Reading":
        """Return the number on the left of an operator as a reading, so that the result keeps its origin."""
        return Reading(number, "", self.instrument, self.range)

    def __add__(self, other: "Reading | float") -> "Reading":
        return self._add(_as_reading(other), 1)

    def __sub__(self, other: "Reading | float") -> "Reading":
        return self._add(_as_reading(other), -1)

    def __mul__(self, other: "Reading | float") -> "Reading":
        other = _as_reading(other)
        unit = _product(self.unit, other.unit, 1)
        return self._combine(
            other, self.value * other.value, other.value, self.value, unit, self._scales(other)
        )

    def __truediv__(self, other: "Reading | float") -> "Reading":
        other = _as_reading(other)
        ratio, unit = self.value / other.value, _product(self.unit, other.unit, -1)
        return self._combine(other, ratio, 1 / other.value, -ratio / other.value, unit, self._scales(other))

    def __radd__(self, other: float) -> "Reading":
        return self + other

    def __rsub__(self, other: float) -> "Reading":
        return self._beside(other) - self

    def __rmul__(self, other: float) -> "Reading":
        return self * other

    def __rtruediv__(self, other: float) -> "Reading":
        return self._beside(other) / self

    def __neg__(self) -> "Reading":
        return 0.0 - self

    def __abs__(self) -> "Reading":
        return -self if self.value < 0 else self


def _as_reading(value: Reading | float) -> Reading:
    return value if isinstance(value, Reading) else Reading(value)


def mean(readings: list[Reading]) -> Reading:
    total = sum(readings[1:], readings[0])
    return replace(total / len(readings), is_scaled=total.is_scaled)


@lru_cache(maxsize=256)
def _product(left: str, right: str, power: int) -> str:
    """Return the unit of a product if `power` is 1, or of a quotient if it is -1."""
    if not right or (not left and power == 1):
        return left or right
    powers = _multiply((_parse(left), 1), (_parse(right), power))
    basic = _multiply(*((_DERIVED.get(symbol, {symbol: 1}), each) for symbol, each in powers.items()))
    return next((name for name, each in _NAMED.items() if each == basic), _spell(powers))


def _multiply(*factors: tuple[Powers, int]) -> Powers:
    total: defaultdict[str, int] = defaultdict(int)
    for powers, times in factors:
        for symbol, power in powers.items():
            total[symbol] += power * times
    return {symbol: power for symbol, power in total.items() if power}


def _parse(unit: str) -> Powers:
    """Read a unit such as `cd/m2` or `V^2/s`. One that is written in any other way is kept whole."""
    if unit and not re.fullmatch(f"(?:{_FACTOR})+", f"*{unit}"):
        return {f"({unit})": 1}
    factors = [each for each in re.findall(_FACTOR, f"*{unit}") if each[1] != "1"]
    return _multiply(
        *(({symbol: int(power or 1)}, -1 if sign == "/" else 1) for sign, symbol, power in factors)
    )


def _spell(powers: Powers) -> str:
    words = {
        symbol: symbol if abs(power) == 1 else f"{symbol}^{abs(power)}" for symbol, power in powers.items()
    }
    above = "*".join(words[symbol] for symbol, power in powers.items() if power > 0)
    return "/".join([above or "1", *(words[symbol] for symbol, power in powers.items() if power < 0)])
