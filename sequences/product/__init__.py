"""A type of board: its product file, its chip's datasheet table, and its block of calibration constants."""

from .design import (
    HIGHEST_LED,
    PAST_THE_LIMIT,
    USUAL_LED,
    Bounds,
    CustomStep,
    LedPoint,
    OwnBounds,
    Rule,
    Targets,
)
from .model import Product

__all__ = [
    "HIGHEST_LED",
    "PAST_THE_LIMIT",
    "USUAL_LED",
    "Bounds",
    "CustomStep",
    "LedPoint",
    "OwnBounds",
    "Product",
    "Rule",
    "Targets",
]
