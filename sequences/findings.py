"""What the steps learn of a board and its bench, for later steps and for `station qualify`."""

from dataclasses import dataclass, field

from instruments import Reading


@dataclass
class Findings:
    powered_at: float = 0.0  # when VIN came up, on the bench's clock
    soak: Reading | None = None  # coulombs: VIN's capacitors draw this over the time since then
    across_shorted: dict[int, Reading] = field(default_factory=dict)  # by string, its volts in the dark
    quick: dict[str, Reading] = field(default_factory=dict)  # by measurement, where a careful one followed
