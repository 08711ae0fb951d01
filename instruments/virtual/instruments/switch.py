"""The DAQ970A and 34970A, with a multiplexer in slot 1 and an actuator card in slot 2."""

from collections.abc import Callable, Iterable
from random import Random

from .. import timing
from ..circuit.circuit import Circuit
from ..circuit.fixture import FORCE
from .scpi import FreeText, ScpiError, VirtualInstrument, channel_list, first, number

_CHANNELS = {*range(101, 123), *range(201, 221)}


class VirtualDaq970(VirtualInstrument):
    identity = "Keysight Technologies,DAQ970A,SIM09700001,A.02.04-00.16-11.29-00.02-02-01"
    cards = ("DAQM901A", "DAQM903A", "0")

    def __init__(self, circuit: Circuit, rng: Random) -> None:
        super().__init__(circuit, rng)
        self.stuck: int | None = None  # a contact that never closes, whatever the mainframe reports
        self.on_move: Callable[[], None] = lambda: None
        self._fitted = set(_CHANNELS)
        self._commanded: set[int] = set()
        self.on(":ROUTe:CLOSe", lambda given, _: self._move(self._channels(given), True))
        self.on(":ROUTe:OPEN", lambda given, _: self._move(self._channels(given), False))
        self.on(":ROUTe:CLOSe:EXCLusive", self._close_exclusively)
        self.on(":ROUTe:CLOSe?", lambda given, _: self._states(given, True))
        self.on(":ROUTe:OPEN?", lambda given, _: self._states(given, False))
        self.on(":ROUTe:DONE?", lambda *_: "1")
        self.on(":ROUTe:SCAN", self._scan)
        self.on(":SYSTem:CTYPe?", self._card)
        self.on(":SYSTem:CPON", lambda *_: self.reset())

    def add_actuator(self) -> None:
        """Fit a second actuator card, in slot 3."""
        self.cards = (*self.cards[:2], self.cards[1])
        self._fitted |= set(range(301, 321))

    def reset(self) -> None:
        self._move(sorted(self._commanded), False)

    def _channels(self, arguments: list[str]) -> list[int]:
        channels = channel_list(first(arguments))
        if not set(channels) <= self._fitted:
            raise ScpiError(-222)
        return channels

    def _move(self, channels: Iterable[int], close: bool) -> None:
        fixture = self.circuit.fixture
        for channel in channels:
            if (channel in self._commanded) == close:
                continue
            self.clock.spend_about(timing.RELAY)
            if channel in FORCE and fixture.force.connected:
                self.circuit.overstress.report(
                    f"force relay for {FORCE[channel]} switched with the SMU connected"
                )
            self._commanded ^= {channel}
            with self.circuit.change():
                fixture.closed = {each for each in self._commanded if each != self.stuck}
            self.on_move()

    def _close_exclusively(self, arguments: list[str], _: int) -> None:
        channels = self._channels(arguments)
        slots = {channel // 100 for channel in channels}
        self._move(sorted(each for each in self._commanded - set(channels) if each // 100 in slots), False)
        self._move(channels, True)

    def _states(self, arguments: list[str], closed: bool) -> str:
        return ",".join(self.show((each in self._commanded) == closed) for each in self._channels(arguments))

    def _scan(self, arguments: list[str], _: int) -> None:
        if self._channels(arguments):  # there is no internal DMM to scan with
            raise ScpiError(-221)

    def _card(self, arguments: list[str], _: int) -> str:
        slot = int(number(first(arguments), 1, 300))
        if slot not in (1, 2, 3, 100, 200, 300):
            raise ScpiError(-222)
        return FreeText(f"{self.identity.partition(',')[0]},{self.cards[(slot // 100 or slot) - 1]},0,1.0")


class Virtual34970A(VirtualDaq970):
    identity = "HEWLETT-PACKARD,34970A,0,13-2-2"
    message_seconds = timing.GPIB_MESSAGE
    cards = ("34901A", "34903A", "0")
