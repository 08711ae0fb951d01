"""Behavioural models of the backlight drivers, read from the datasheets independently of the drivers."""

from .base import ChipModel
from .lm3627x import LM36273, LM36274
from .lm3630a import LM3630A
from .lm36923h import LM36923H

MODELS: dict[str, type[ChipModel]] = {
    "lm36274": LM36274,
    "lm36273": LM36273,
    "lm36923h": LM36923H,
    "lm3630a": LM3630A,
}

__all__ = ["MODELS"]
