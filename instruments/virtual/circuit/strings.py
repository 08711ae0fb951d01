"""The LED pins. They hold no charge, so their voltages follow at once from BL_OUT."""

from dataclasses import dataclass, field

from ..chips.base import Drive
from .fixture import LedString
from .network import INF, Line, Node, amps_of, balance, drain, source

_NOTHING = 1e-9  # amperes
_Regulating = tuple[
    float, list[Line]
]  # a string's volts, and its load on BL_OUT, while its sink has headroom


@dataclass
class PinGroup:
    """LED pins and fixture contacts that are one net."""

    names: frozenset[str]
    sinks: list[int]  # indices
    strings: list[tuple[int, LedString]]
    node: Node | None  # if a short joins them to ground or to a capacitor
    lines: list[Line]  # the force SMU, and any logic driver that is bridged to them


@dataclass
class Operating:
    """The state of every LED pin at one voltage of BL_OUT."""

    volts: dict[str, float] = field(default_factory=dict)  # by name
    amps: dict[int, float] = field(default_factory=dict)  # by string
    loads: list[Line] = field(default_factory=list)  # on BL_OUT: each string's tangent at this point
    others: list[tuple[Node, Line]] = field(default_factory=list)  # on nodes that pins are shorted to
    drawn: dict[str, float] = field(default_factory=dict)  # the current taken from a group's lines, by name


def demand(groups: list[PinGroup], drive: Drive, bl_out: Node) -> float:
    """Return the BL_OUT at which every pin in the feedback loop has its headroom."""
    volts = 0.0
    for group in groups:
        sinks = [drive.sinks[index] for index in group.sinks]
        if group.node is bl_out or not any(sink.amps and sink.feedback for sink in sinks):
            continue
        if group.node:
            volts = INF if group.node.volts < drive.headroom else volts
            continue
        amps = sum(sink.amps for sink in sinks) - sum(amps_of(line, drive.headroom) for line in group.lines)
        if amps > 0:
            volts = max(volts, _volts_for([string for _, string in group.strings], amps) + drive.headroom)
    return volts


def _volts_for(strings: list[LedString], amps: float) -> float:
    """Return the voltage across parallel strings that share `amps`. The one that drops least takes most."""
    alone = min((string.volts(amps) for string in strings), default=INF)
    if len(strings) < 2 or alone == INF:
        return alone
    return balance(lambda volts: amps - sum(string.amps(volts) for string in strings), 0.0, alone)


class Strings:
    """The LED pins under one drive. What does not depend on BL_OUT is worked out once."""

    def __init__(self, groups: list[PinGroup], drive: Drive, bl_out: Node, leak: float) -> None:
        self._bl_out = bl_out
        self._sinks: list[tuple[PinGroup, float, float, _Regulating | None]] = []
        for group in groups:
            amps = knee = 0.0
            for index in group.sinks:
                amps, knee = amps + drive.sinks[index].amps, max(knee, drive.sinks[index].knee)
            knee, alone = knee or 0.05, len(group.strings) == 1 and not group.node and not group.lines
            regulating = _regulating(group.strings[0][1], amps or leak, knee) if alone else None
            self._sinks.append((group, amps, knee, regulating))
        self._leak = leak

    def at(self, at: float) -> Operating:
        point = Operating({}, {}, [], [], {})
        for group, amps, knee, regulating in self._sinks:
            if regulating:
                volts = at - regulating[0]
                if volts >= knee:
                    point.amps[group.strings[0][0]] = amps or self._leak
                    point.loads += regulating[1]
                else:
                    volts = _starved(point, group, at, amps or self._leak, knee)
            elif group.node:
                volts = at if group.node is self._bl_out else group.node.volts
                if amps:
                    point.others.append((group.node, drain(amps, knee)))
                fed = _feed(point, group, at, volts, INF)
                if fed > _NOTHING:
                    point.others.append((group.node, source(at, (at - volts) / fed, 0.0, fed)))
            elif group.lines or group.strings:
                volts = _shared(point, group, at, drain(amps or self._leak, knee))
            else:
                volts = 0.0
            for name in group.names:
                point.volts[name] = volts
        return point


def _regulating(string: LedString, amps: float, knee: float) -> _Regulating:
    drop = string.volts(amps)
    if amps <= _NOTHING:
        return drop, []
    ohms = string.ohms(amps) + knee / amps
    return drop, [source(drop + knee - amps * ohms, ohms, -amps, 0.0)]


def _starved(point: Operating, group: PinGroup, at: float, amps: float, knee: float) -> float:
    """Record the current of a string whose sink is below its knee, and return its pin's voltage.

    Below its knee a sink acts as a resistor.
    """
    number, string = group.strings[0]
    flows = point.amps[number] = string.amps(at, knee / amps)
    if flows > _NOTHING:
        ohms = string.ohms(flows) + knee / amps
        point.loads.append(source(at - flows * ohms, ohms, -amps, 0.0))
    return knee * flows / amps


def _shared(point: Operating, group: PinGroup, at: float, sink: Line) -> float:
    def drawn(volts: float) -> float:
        fed = 0.0
        for _, string in group.strings:
            fed += string.amps(at - volts)
        return -amps_of(sink, volts) - fed

    def surplus(volts: float) -> float:
        given = 0.0
        for line in group.lines:
            given += amps_of(line, volts)
        return given - drawn(volts)

    volts = balance(surplus, -70.0, 70.0)
    most = -sink[2] - sum(line[2] for line in group.lines)
    _feed(point, group, at, volts, most)
    point.drawn.update(dict.fromkeys(group.names, drawn(volts)))
    return volts


def _feed(point: Operating, group: PinGroup, at: float, volts: float, most: float) -> float:
    """Record what the strings carry with their pin at `volts`. Together they can never carry over `most`."""
    amps = {number: string.amps(at - volts) for number, string in group.strings}
    point.amps.update(amps)
    total = sum(amps.values())
    for number, string in group.strings:
        if amps[number] > _NOTHING:
            ohms = string.ohms(amps[number])
            point.loads.append(source(at - amps[number] * ohms, ohms, -most * amps[number] / total, 0.0))
    return total
