"""A measured value with its uncertainty, carried through arithmetic by first-order propagation."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

COVERAGE_FACTOR = 2

# A source of error: its label in the budget, and a key that tells it from others with that label. Readings
# that share a source share its error: it cancels in their difference and does not average out in their mean.
Source = tuple[str, Hashable]


@dataclass(frozen=True)
class Reading:
    """A `value` in `unit`, from `instrument` on `range`. Readings can be used in +, -, * and /."""

    value: float
    unit: str = ""
    instrument: str = ""
    range: float | None = None
    errors: Mapping[Source, float] = field(default_factory=dict, repr=False)  # standard deviations, signed
    # How far the worst permitted hum or ripple could move it.
    exposure: float = field(default=0.0, repr=False)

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
        return Reading(self.value, self.unit, self.instrument, self.range, errors, self.exposure)

    def exposed_to(self, disturbance: float) -> "Reading":
        """Note a disturbance that this reading was too quick to reject."""
        return replace(self, exposure=self.exposure + abs(disturbance))

    def in_unit(self, unit: str) -> "Reading":
        """Name the unit of a product or quotient."""
        return replace(self, unit=unit)

    def _combine(self, other: "Reading", value: float, by_self: float, by_other: float) -> "Reading":
        errors = {source: error * by_self for source, error in self.errors.items()}
        for source, error in other.errors.items():
            errors[source] = errors.get(source, 0.0) + error * by_other
        exposure = abs(by_self) * self.exposure + abs(by_other) * other.exposure
        return Reading(value, self.unit, self.instrument, self.range, errors, exposure)

    def __add__(self, other: "Reading | float") -> "Reading":
        other = _as_reading(other)
        return self._combine(other, self.value + other.value, 1, 1)

    def __sub__(self, other: "Reading | float") -> "Reading":
        other = _as_reading(other)
        return self._combine(other, self.value - other.value, 1, -1)

    def __mul__(self, other: "Reading | float") -> "Reading":
        other = _as_reading(other)
        return self._combine(other, self.value * other.value, other.value, self.value)

    def __truediv__(self, other: "Reading | float") -> "Reading":
        other = _as_reading(other)
        ratio = self.value / other.value
        return self._combine(other, ratio, 1 / other.value, -ratio / other.value)


def _as_reading(value: Reading | float) -> Reading:
    return value if isinstance(value, Reading) else Reading(value)


def mean(readings: list[Reading]) -> Reading:
    return sum(readings[1:], readings[0]) / len(readings)
