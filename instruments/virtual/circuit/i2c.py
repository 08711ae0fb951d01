"""The I²C wires, bit by bit, and the targets on them."""

from collections.abc import Callable
from typing import Protocol

from .. import timing
from .board import Board
from .circuit import Circuit


class Target(Protocol):
    shortest_hold: float  # seconds, of a START or a STOP

    def select(self, address: int) -> bool:
        """Take a START and this address, and return the ACK."""

    def take(self, byte: int) -> bool: ...
    def give(self) -> int: ...
    def stop(self) -> None: ...


class ChipPort:
    """The chip's register pointer."""

    shortest_hold = 0.1e-6

    def __init__(self, circuit: Circuit, board: Board) -> None:
        self._circuit = circuit
        self._chip = board.chip
        self._board = board
        self._pointer = 0
        self._count = -1

    def select(self, address: int) -> bool:
        self._circuit.advance()
        self._count = -1
        strapped = self._chip.addresses[self._board.logic.high("sel.pin")]
        return (
            self._circuit.bus.reaches_chip
            and address == strapped
            and self._chip.acknowledges(self._circuit.clock.time)
        )

    def take(self, byte: int) -> bool:
        if self._count < 0:
            self._pointer, self._count = byte, 0
        else:
            self._chip.write(self._next_register(), byte, self._circuit.clock.time)
            self._circuit.touched()
        return True

    def give(self) -> int:
        self._count = max(self._count, 0)
        value = self._chip.read(self._next_register(), self._circuit.clock.time)
        self._circuit.touched()
        return value

    def _next_register(self) -> int:
        self._circuit.advance()
        register = self._pointer
        if self._chip.auto_increment:
            self._pointer = (register + 1) & 0xFF
        elif self._count:
            self._circuit.overstress.report("burst access to a chip whose datasheet does not describe it")
        self._count += 1
        return register

    def stop(self) -> None:
        pass


class VirtualEeprom:
    """A 24Cxx EEPROM. A write wraps within its page, and the part does not answer while it programs."""

    shortest_hold = 0.6e-6

    def __init__(self, circuit: Circuit, kilobits: int, address: int, protected: bool) -> None:
        self._circuit = circuit
        self.memory = bytearray(b"\xff" * (kilobits * 128))
        self._address = address
        self._protected = protected
        self._page = next(
            size for most, size in ((2, 8), (16, 16), (64, 32), (256, 64), (512, 128)) if kilobits <= most
        )
        self._pointer_bytes = 1 if kilobits <= 16 else 2
        self._blocks = max(kilobits // 2, 1) if kilobits <= 16 else 1
        self._pointer = self._wanted = self._block = 0
        self._latched: dict[int, int] = {}
        self._busy_until = 0.0

    def select(self, address: int) -> bool:
        self._block, self._wanted, self._latched = address - self._address, self._pointer_bytes, {}
        powered = self._circuit.volts("vin") > 1.7
        return powered and 0 <= self._block < self._blocks and self._circuit.clock.time >= self._busy_until

    def take(self, byte: int) -> bool:
        if self._wanted:
            high = self._block if self._wanted == self._pointer_bytes else self._pointer
            self._pointer, self._wanted = (high << 8 | byte) % len(self.memory), self._wanted - 1
        else:
            self._latched[self._pointer] = byte
            self._pointer += 1 if (self._pointer + 1) % self._page else 1 - self._page
        return True

    def give(self) -> int:
        byte, self._pointer = self.memory[self._pointer], (self._pointer + 1) % len(self.memory)
        return byte

    def stop(self) -> None:
        if self._latched and not self._protected:
            for offset, byte in self._latched.items():
                self.memory[offset] = byte
            self._busy_until = self._circuit.clock.time + timing.EEPROM_WRITE
        self._latched = {}


class Bus:
    """Two wired-AND lines. START and STOP are found from their edges, as a target finds them."""

    def __init__(self) -> None:
        self.on_transaction: Callable[[], bool] = lambda: True  # False makes the targets miss this one
        self.attach([])

    def attach(self, targets: list[Target], scl_stuck: bool = False, sda_stuck: bool = False) -> None:
        self._targets = targets
        self.shortest_hold = max((each.shortest_hold for each in targets), default=0.0)
        self._scl_free, self._sda_free = not scl_stuck, not sda_stuck
        self.scl, self.sda = self._scl_free, self._sda_free
        self._state = "idle"
        self._in_transaction = self._heard = self._holding = self._clocked = self._acknowledged = False
        self._target: Target | None = None
        self._bit = self._byte = 0

    def hold(self, scl: bool, sda: bool) -> None:
        """Set whether something on the board holds each line low."""
        self._scl_free, self._sda_free = not scl, not sda
        if scl or sda:
            self._state, self._target, self._in_transaction, self._holding = "idle", None, False, False
        if self._state == "idle":
            self.scl, self.sda = self._scl_free, self._sda_free

    def drive(self, scl: bool, sda: bool) -> None:
        """Apply the master's outputs. True releases a line."""
        scl = scl and self._scl_free
        if self.scl and not scl:
            self._fall()
        sda = sda and self._sda_free and not self._holding
        if self.scl and scl and sda != self.sda:
            self._stop() if sda else self._start()
        if scl and not self.scl:
            self._rise(sda)
        self.scl, self.sda = scl, sda

    def clock(self, sda: bool) -> bool:
        """Give one clock pulse, and return SDA as it stood while SCL was high."""
        self.drive(True, sda)
        sampled = self.sda
        self.drive(False, sda)
        return sampled

    def clock_out(self, byte: int, count: int) -> None:
        """Clock out the top `count` bits of a byte.

        A whole byte that a target is listening to takes a short cut, with no work for each edge.
        """
        listening = self._state in ("address", "write") and self._bit == 0 and not self._holding
        if count == 8 and listening and not self.scl and self._scl_free and self._sda_free:
            self._byte, self._bit = byte >> 1, 7
            self.clock(bool(byte & 1))
            return
        for bit in range(count):
            self.clock(bool(byte << bit & 0x80))

    def _start(self) -> None:
        if not self._in_transaction:
            self._in_transaction = True
            self._heard = self.on_transaction()
        self._state, self._bit, self._byte, self._clocked = "address", 0, 0, False

    def _stop(self) -> None:
        if self._target:
            self._target.stop()
        self._state, self._target, self._in_transaction = "idle", None, False

    def _rise(self, sda: bool) -> None:
        self._clocked = True
        if self._state != "read":
            self._byte = self._byte << 1 & 0xFF | sda if self._bit < 8 else self._byte
        elif self._bit == 8:
            self._acknowledged = not sda

    def _fall(self) -> None:
        if self._state == "idle" or not self._clocked:
            return
        self._bit += 1
        if self._bit == 8:
            self._holding = self._acknowledged = self._state != "read" and self._receive()
        elif self._bit == 9:
            self._bit, self._holding = 0, False
            if not self._acknowledged:
                self._state = "idle"
            elif self._state == "address":
                self._state = "read" if self._byte & 1 else "write"
            if self._state == "read" and self._target:
                self._byte = self._target.give()
        if self._state == "read" and self._bit < 8:
            self._holding = not self._byte << self._bit & 0x80

    def _receive(self) -> bool:
        if self._state == "address":
            self._target = next(
                (each for each in self._targets if self._heard and each.select(self._byte >> 1)), None
            )
            return self._target is not None
        return self._target is not None and self._target.take(self._byte)
