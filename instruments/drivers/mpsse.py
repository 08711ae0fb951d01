"""Encodes I²C transfers as commands for the FT232H's MPSSE engine (FTDI AN_108), and decodes the replies."""

import math
from typing import NamedTuple

SCL, SDA_OUT, SDA_IN = 1, 2, 4
SET_LOW, READ_LOW, SET_HIGH, READ_HIGH, SEND_NOW = 0x80, 0x81, 0x82, 0x83, 0x87
_BYTES_OUT, _BITS_OUT, _BYTES_IN, _BITS_IN = 0x11, 0x13, 0x20, 0x22

# The engine's only way to wait is to repeat a pin write. FTDI's sample code implies that one takes this many
# seconds; pyftdi assumes 0.5 µs.
_PIN_WRITE = 0.15e-6
# The longest set-up or hold time of a START or STOP, plus the slowest legal rise (NXP UM10204, Table 10).
_STANDARD_MODE_HOLD, _FAST_MODE_HOLD = 4.7e-6 + 1e-6, 0.6e-6 + 0.3e-6


def hold_lines(levels: int, seconds: float) -> bytes:
    """Return the commands that hold SCL and SDA at these levels for at least this long.

    The lines are open drain, so a 1 releases the line.
    """
    return bytes([SET_LOW, levels, SCL | SDA_OUT]) * max(1, math.ceil(round(seconds / _PIN_WRITE, 6)))


class Transfer(NamedTuple):
    """One I²C transfer.

    It sends START, the address and `out`. If `count_in` is not zero, a repeated START follows and that many
    bytes are read. It ends with STOP. Its reply is one byte for each acknowledge, followed by the data.
    """

    address: int
    out: bytes
    count_in: int = 0

    def __str__(self) -> str:
        return f"{self.address:02X} > {self.out.hex(' ')}"

    @property
    def reply_size(self) -> int:
        return 1 + len(self.out) + bool(self.count_in) + self.count_in

    def acknowledges(self, reply: bytes) -> list[bool]:
        return [not byte & 1 for byte in reply[: self.reply_size - self.count_in]]

    def data(self, reply: bytes) -> bytes:
        return reply[self.reply_size - self.count_in :]


class Encoder:
    def __init__(self, hertz: float) -> None:
        hold = _STANDARD_MODE_HOLD if hertz <= 100e3 else _FAST_MODE_HOLD
        both_low, clock_high, data_high, idle = (
            hold_lines(levels, hold) for levels in (0, SCL, SDA_OUT, SCL | SDA_OUT)
        )
        # START and STOP each include one hold time of idle, so the bus is free for two between transfers.
        self._start = idle + clock_high + both_low
        self._stop = both_low + clock_high + idle
        self._restart = data_high + self._start
        self._take_acknowledge = hold_lines(SDA_OUT, 0) + bytes([_BITS_IN, 0])
        self._read_more = bytes([_BYTES_IN, 0, 0, _BITS_OUT, 0, 0x00]) + data_high
        self._read_last = bytes([_BYTES_IN, 0, 0, _BITS_OUT, 0, 0xFF])

    def encode(self, transfer: Transfer) -> bytes:
        address, out, count = transfer
        if not 0 <= address <= 0x7F:
            raise ValueError(f"an I2C address has seven bits, so it cannot be {address:#x}")
        parts = [self._start, *map(self._send, (address << 1, *out))]
        if count:
            parts += [self._restart, self._send(address << 1 | 1)]
            parts += [self._read_more * (count - 1), self._read_last]
        return b"".join(parts) + self._stop

    def _send(self, byte: int) -> bytes:
        return bytes([_BYTES_OUT, 0, 0, byte]) + self._take_acknowledge
