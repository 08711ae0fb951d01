"""24Cxx serial EEPROMs."""

from dataclasses import dataclass

from ..drivers.ft232h import Ft232h

# The (size, page size) of each model, in bytes. Some makers' pages are larger, but the smaller size is safe
# on all.
MODELS = {
    "24c01": (128, 8),
    "24c02": (256, 8),
    "24c04": (512, 16),
    "24c08": (1024, 16),
    "24c16": (2048, 16),
    "24c32": (4096, 32),
    "24c64": (8192, 32),
    "24c128": (16384, 64),
    "24c256": (32768, 64),
    "24c512": (65536, 128),
}
_WRITE_CYCLE = 0.02  # seconds: twice the slowest parts' maximum


@dataclass
class Eeprom:
    adapter: Ft232h
    model: str
    address: int

    def __post_init__(self) -> None:
        self.adapter.decoders[self.address] = lambda _, received: (
            f"{'read' if received else 'write'} the EEPROM"
        )

    def _locate(self, offset: int) -> tuple[int, bytes]:
        if MODELS[self.model][0] <= 2048:  # these take the high bits in the I²C address
            return self.address | offset >> 8, bytes([offset & 0xFF])
        return self.address, offset.to_bytes(2, "big")

    def _pieces(self, offset: int, count: int, size: int) -> list[tuple[int, int]]:
        starts = [offset, *range(offset - offset % size + size, offset + count, size)]
        return list(zip(starts, [*starts[1:], offset + count], strict=True))

    def is_ready(self) -> bool:
        """Poll for an ACK, which the part withholds while it writes, and return whether one came."""
        timeline = self.adapter.timeline
        deadline = timeline.now() + _WRITE_CYCLE
        while timeline.now() < deadline:
            if self.adapter.probe(self.address):
                return True
        return self.adapter.probe(self.address)

    def write(self, offset: int, data: bytes) -> bool:
        """Write page by page, since a write wraps at a page's end. Return False if the part stays busy."""
        for start, end in self._pieces(offset, len(data), MODELS[self.model][1]):
            address, pointer = self._locate(start)
            self.adapter.write(address, pointer + data[start - offset : end - offset])
            if not self.is_ready():
                return False
        return True

    def read(self, offset: int, count: int) -> bytes:
        pieces = self._pieces(offset, count, 16)
        return b"".join(self.adapter.read(*self._locate(start), end - start) for start, end in pieces)
