"""Drivers, and the bench built from them. docs/extending.md describes these names; the rest is private."""

from .bench import Bench
from .chips import Chip
from .dmm import Multimeter
from .errors import Refused, StationFault
from .generator import Generator
from .reading import Reading
from .smu import SourceMeter
from .switch import Switch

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
