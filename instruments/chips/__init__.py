"""Drivers for the chips on the boards."""

from .chip import ChipDriver
from .lm3627x import LM36273, LM36274
from .lm3630a import LM3630A
from .lm36923h import LM36923H

CHIPS: dict[str, type[ChipDriver]] = {
    chip.name.lower(): chip for chip in (LM36274, LM36273, LM36923H, LM3630A)
}
ADDRESSES = sorted({address for chip in CHIPS.values() for address in chip.addresses})

__all__ = ["ADDRESSES", "CHIPS", "ChipDriver"]
