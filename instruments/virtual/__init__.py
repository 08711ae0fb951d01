"""The emulated bench. It shares no register map, formula or limit with the drivers that it tests."""

from .bench import Design, VirtualBench
from .settings import Settings

__all__ = ["Design", "Settings", "VirtualBench"]
