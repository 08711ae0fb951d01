"""Drivers, and the bench built from them. docs/extending.md describes these names; the rest is private."""

from .drivers.dmm import Multimeter
from .drivers.generator import Generator
from .drivers.smu import SourceMeter
from .drivers.switch import Switch
from .errors import Refused, StationFault
from .public import Bench, Chip
from .reading import Reading

__all__ = [
    "Bench",
    "Chip",
    "Generator",
    "Multimeter",
    "Reading",
    "Refused",
    "SourceMeter",
    "StationFault",
    "Switch",
]
