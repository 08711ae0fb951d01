"""Fitting a straight line to readings, with their uncertainties."""

from dataclasses import dataclass

from instruments import Reading
from instruments.reading import mean


@dataclass(frozen=True)
class Line:
    """The line measured = gain × programmed + offset."""

    gain: Reading
    offset: Reading

    @classmethod
    def fit(cls, points: list[tuple[float, Reading]]) -> "Line":
        """Fit (programmed, measured) pairs by least squares. A single pair gives a line through zero."""
        centre, level = sum(x for x, _ in points) / len(points), mean([y for _, y in points])
        spread = sum((x - centre) ** 2 for x, _ in points) / len(points)
        gain = mean([y * (x - centre) for x, y in points]) / spread if len(points) > 1 else level / centre
        return cls(gain, level - gain * centre)

    @classmethod
    def mean_of(cls, lines: list["Line"]) -> "Line":
        return cls(mean([each.gain for each in lines]), mean([each.offset for each in lines]))

    def at(self, programmed: float) -> Reading:
        return self.gain * programmed + self.offset

    def programmed_for(self, wanted: float) -> float:
        return (wanted - self.offset.value) / self.gain.value

    def to_json(self) -> dict[str, float]:
        return {"gain": self.gain.value, "offset": self.offset.value}
