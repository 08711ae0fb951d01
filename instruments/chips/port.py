"""How a chip's driver reaches its chip."""

from collections.abc import Callable
from dataclasses import dataclass

from ..drivers.ft232h import Ft232h
from ..timeline import Timeline


@dataclass(frozen=True)
class ChipPort:
    bus: Ft232h
    timeline: Timeline
    set_hwen: Callable[[bool], None] | None  # None where the board ties HWEN high
