"""Register maps as data."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Register:
    address: int
    name: str
    reset: int
    fields: dict[str, tuple[int, int]]  # highest and lowest bit
    known: int = 0xFF  # the bits whose reset value the datasheet fixes
    writable: bool = True
    clears_on_read: bool = False

    @property
    def is_fixed_at_reset(self) -> bool:
        """Whether every field's reset value is known."""
        return not any(self.get(~self.known, field) for field in self.fields)

    def get(self, value: int, field: str) -> int:
        high, low = self.fields[field]
        return value >> low & (1 << high - low + 1) - 1

    def put(self, value: int, **fields: int) -> int:
        for field, new in fields.items():
            high, low = self.fields[field]
            most = (1 << high - low + 1) - 1
            if not 0 <= new <= most:
                raise ValueError(f"{field} holds 0 to {most}, not {new}")
            value = value & ~(most << low) | new << low
        return value


def register(
    address: int,
    name: str,
    reset: int,
    *,
    known: int = 0xFF,
    access: str = "rw",
    **fields: int | tuple[int, int],
) -> Register:
    """Declare a register.

    `access` is "rw", "r", or "rc" for read-to-clear. Each field is one bit, or a pair of its highest and
    lowest bits.
    """
    spans = {field: bits if isinstance(bits, tuple) else (bits, bits) for field, bits in fields.items()}
    return Register(address, name, reset, spans, known, access == "rw", access == "rc")


def decode(registers: Mapping[int, Register], sent: bytes, received: bytes) -> str:
    """Return an I²C transfer in the names of registers and fields. `sent` begins with a register."""

    def named(address: int, value: int) -> str:
        if (known := registers.get(address)) is None:
            return f"{address:#04x} (not in the register map) = {value:#04x}"
        return f"{known.name}: " + " ".join(f"{field}={known.get(value, field)}" for field in known.fields)

    values = [named(sent[0] + index, value) for index, value in enumerate(received or sent[1:]) if sent]
    return f"{'read' if received else 'write'} {'; '.join(values)}" if values else ""
