"""What reaches the multimeter on a channel: a net, the drops in its contacts, and the mains it picks up."""

import math

from .board import Board
from .fixture import CONTACTS, Fixture
from .network import amps_of

# The `pickup` condition is for a net that has nothing on it but these.
_METER_OHMS = 1e7
_WIRING_FARADS = 200e-12  # guess


def channel_volts(board: Board, fixture: Fixture, name: str, mean: bool) -> float:
    """Return a channel's voltage at the end of the last step, or its mean over that step."""
    if name in CONTACTS:
        return board.contacts.across(CONTACTS[name], board.currents(mean)) if fixture.kelvin else 0.0
    volts = board.mean_volts(name) if mean else board.volts(name)
    if fixture.kelvin or name.startswith("shunt") or name not in board.groups:
        return volts
    return volts + board.contacts.drop(name, board.currents(mean))


def pickup(board: Board | None, fixture: Fixture, name: str) -> float:
    """Return the peak volts of mains on a channel.

    The mains reaches a net through so small a capacitance that it acts as a current source. The voltage is
    therefore in proportion to the net's impedance.
    """
    if not fixture.pickup or name in CONTACTS or name.startswith("shunt"):
        return 0.0
    siemens, farads = _load(board, name) if board else (math.inf if fixture.holds(name) else 0.0, 0.0)
    radians = 2 * math.pi * fixture.hum_hz
    floating = math.hypot(1 / _METER_OHMS, radians * _WIRING_FARADS)
    loaded = math.hypot(1 / fixture.meter_ohms + siemens, radians * (_WIRING_FARADS + farads))
    return fixture.pickup * floating / loaded


def _load(board: Board, name: str) -> tuple[float, float]:
    """Return the conductance and the capacitance that hold a net still."""
    if node := board.nodes.get(name):
        lines = [line for line in node.lines if line[2] < amps_of(line, node.volts) < line[3]]
        return sum(line[1] for line in lines if line != board.meter_load), node.farads
    group = next((each for each in board.pin_groups if name in each.names), None)
    if group is None:
        return 0.0, 0.0
    siemens = sum(line[1] for line in group.lines)
    siemens += sum(board.drive.sinks[n].amps / board.drive.sinks[n].knee for n in group.sinks)
    for number, string in group.strings:
        if amps := board.backlight.point.amps.get(number):
            siemens += 1 / string.ohms(amps)
    return siemens, 0.0
