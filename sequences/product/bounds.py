"""The limits of one measurement, as a product file gives them."""

from .validation import Strict


class Bounds(Strict):
    low: float | None = None
    high: float | None = None
    unit: str | None = None
    reason: str = ""


class OwnBounds(Bounds):
    """The limits of a user's own measurement, which is either a number or a text."""

    equals: str | None = None
    pattern: str | None = None

    @property
    def judges_text(self) -> bool:
        return self.equals is not None or self.pattern is not None
