"""The emulated bench. It shares no register map, formula or limit with the drivers that it tests."""

from .bench import VirtualBench
from .conditions import BENCH_WIDE, Condition, conditions
from .defects import Defect, defects
from .design import Design
from .panel import VirtualPanel, split_by_site
from .settings import Settings

__all__ = [
    "BENCH_WIDE",
    "Condition",
    "Defect",
    "Design",
    "Settings",
    "VirtualBench",
    "VirtualPanel",
    "conditions",
    "defects",
    "split_by_site",
]
