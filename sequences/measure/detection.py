"""The result of trying one of the chip's fault detectors."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Detection:
    """What the chip reported before, during and after a fault that the station made."""

    clear_before: bool
    detected: bool
    recovered: bool

    @property
    def is_right(self) -> bool:
        return self.clear_before and self.detected and self.recovered
