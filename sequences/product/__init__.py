"""A type of board: its product file, its chip's datasheet table, and its block of calibration constants."""

from .bounds import Bounds, OwnBounds
from .design import (
    HIGHEST_LED,
    PAST_THE_LIMIT,
    USUAL_LED,
    LedPoint,
    Rule,
    Targets,
)
from .model import Product
from .own_code import CustomStep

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
