"""Switch mainframes with a multiplexer card and an actuator card."""

from collections.abc import Collection
from itertools import groupby

from ..errors import Refused, StationFault, Unequipped
from . import replies
from .instrument import COMPLETE, Instrument


def _channel_list(channels: Collection[int]) -> str:
    """Return a SCPI channel list, with consecutive channels written as ranges.

    The list is kept short because a serial port without flow control takes only 128 characters.
    """
    parts: list[str] = []
    for _, pairs in groupby(enumerate(sorted(channels)), lambda pair: pair[1] - pair[0]):
        run = [str(channel) for _, channel in pairs]
        parts += [f"{run[0]}:{run[-1]}"] if len(run) > 2 else run
    return f"(@{','.join(parts)})"


def _flags(text: str) -> list[bool]:
    return [replies.flag(each) for each in text.split(",")]


class Switch(Instrument):
    # The channels that are closed, or may be: a failed message leaves its channels in doubt.
    closed: frozenset[int] = frozenset()

    def configure(self) -> None:
        self.link.send(":ROUT:SCAN (@)", COMPLETE)
        self.closed = frozenset()

    def check_cards(self, channels: Collection[int], card: str, kind: str) -> None:
        """Refuse channels whose slot lacks a card with `card` in its model number."""
        for slot in sorted({channel // 100 for channel in channels}):
            (reply,) = self.link.send((f":SYST:CTYP? {slot}00", str))
            if card not in (found := [*reply.split(","), ""][1].strip()):
                raise Refused(
                    f"{self.link.name}: the station file needs {kind} card in slot {slot}, "
                    f"which holds {'nothing' if found in ('0', '') else f'a {found}'}"
                )

    def move(self, *, opening: Collection[int] = (), closing: Collection[int] = ()) -> None:
        """Open relays, then close relays, and return once the contacts have settled."""
        parts = [f":ROUT:OPEN {_channel_list(opening)}"] if opening else []
        parts += [f":ROUT:CLOS {_channel_list(closing)}"] if closing else []
        if parts:
            self.operations.update(str(each) for each in closing if each not in self.closed)
            self.closed |= set(closing)
            self.link.send(*parts, COMPLETE, account="relays")
            self.closed -= set(opening)

    def read_closed(self, channels: Collection[int]) -> frozenset[int]:
        """Return which of these channels the mainframe reports as closed. It cannot sense the contacts."""
        (states,) = self.link.send((f":ROUT:CLOS? {_channel_list(channels)}", _flags))
        if len(states) != len(channels):
            raise StationFault(f"{self.link.name} reported {len(states)} of {len(channels)} relays")
        return frozenset(channel for channel, closed in zip(sorted(channels), states, strict=True) if closed)


class NoSwitch:
    """Stands in for the switch on a bench that has none. Every relay is open and stays open."""

    closed: frozenset[int] = frozenset()

    def move(self, *, opening: Collection[int] = (), closing: Collection[int] = ()) -> None:
        if closing:
            raise Unequipped("this bench has no switch")

    def read_closed(self, channels: Collection[int]) -> frozenset[int]:
        return frozenset()


class DAQ970A(Switch):
    models = ("DAQ970A", "DAQ973A")


class HP34970A(Switch):
    models = ("34970A", "34972A")
    flow_control = "xon_xoff"
