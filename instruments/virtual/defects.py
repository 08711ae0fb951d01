"""Every part and joint that assembly could get wrong on one design."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from .chips import MODELS
from .circuit import logic
from .circuit.netlist import GROUND, SHORTABLE, Netlist
from .conditions import conditions
from .design import Design
from .settings import Settings

_WRONG_INDUCTOR = "-0.78"  # such as 2.2 µH in place of 10 µH
_WRONG_CAPACITOR = (0.1, 10.0)  # times its value
_HIDDEN_BY = {
    "floating": "an open input may float to the very level that the board gives it",
    "ground.path": "a converter may run on through the substrate, from another ground ball",
    "logic.threshold": "two bridged pins may meet at a level that each input reads as intended",
}


@dataclass(frozen=True)
class Defect:
    key: str
    value: str
    names: tuple[str, ...]  # parts, balls and nets: a right diagnosis has at least one
    harmless: str = ""  # why it leaves the circuit as it was, if it does
    turns_on: tuple[str, ...] = ()  # the conditions that decide its symptom, which cannot be predicted

    @property
    def settings(self) -> dict[str, str]:
        return {self.key: self.value}

    @property
    def hidden_by(self) -> str:
        """The ways in which it can go undetected in one of its cases."""
        return ", or ".join(_HIDDEN_BY[key] for key in self.turns_on)

    def cases(self, chip: str) -> list[dict[str, float]]:
        """Return every combination of the ends of the conditions that decide its symptom."""
        known = conditions(chip)
        ends = [[(key, known[key].low), (key, known[key].high)] for key in self.turns_on]
        return [dict(each) for each in product(*ends)]

    @property
    def changes_circuit(self) -> bool:
        return not self.harmless

    def named_in(self, diagnosis: str) -> bool:
        """Return whether a diagnosis has one of this defect's names.

        Only whole words count, so "LED1" is not found in "LED12", nor "SW" in "switch".
        """
        return any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", diagnosis, re.I) for name in self.names)

    def __str__(self) -> str:
        return f"{self.key}={self.value}"


def defects(design: Design) -> list[Defect]:
    catalogue = _Catalogue(design)
    return [*catalogue.capacitors(), *catalogue.parts(), *catalogue.open_balls(), *catalogue.bridges()]


class _Catalogue:
    def __init__(self, design: Design) -> None:
        self._design, self._model = design, MODELS[design.chip]
        self._good_board = Netlist(Settings(design.chip), design.layout)
        self._groups = self._good_board.groups()

    def _label(self, net: str) -> str:
        return self._model.labels.get(net, net.upper())

    def _balls(self, net: str) -> list[str]:
        return [ball for ball, each in self._model.balls.items() if each == net]

    def _names(self, *nets: str) -> tuple[str, ...]:
        """Return the station's and the datasheet's names for these nets, and their balls.

        A pin called IN, OUT, OVP or GND goes by its ball, since those words are in any diagnosis.
        """
        names = [name for net in nets for name in (net.upper(), self._label(net), *self._balls(net))]
        return tuple(name for name in dict.fromkeys(names) if name not in ("IN", "OUT", "OVP", "GND"))

    def capacitors(self) -> Iterator[Defect]:
        """Yield each capacitor as missing, as shorted, and with a tenth of its value and ten times it."""
        names = {net: self._names(net) for net in SHORTABLE if self._balls(net)}
        names["vin"] = ("input capacitor", *names["vin"])
        if self._model.has_rails:
            names["fly"] = ("flying capacitor", "CFLY", *self._names("c+", "c-"))
        good = self._design.applied_to(Settings(self._design.chip))
        for net, own in names.items():
            key = f"{net}.farads"
            yield Defect(key, "0", own)
            yield Defect(f"{net}.short", "1", ("capacitor", *own))
            most = conditions(self._design.chip)[key].accepts[1]
            for times in _WRONG_CAPACITOR:
                yield Defect(key, f"{min(times * good.value(key), most):g}", ("capacitor", *own))

    def parts(self) -> Iterator[Defect]:
        design, model = self._design, self._model
        yield Defect("inductor.open", "1", ("inductor",))
        yield Defect("diode.open", "1", ("diode",))
        yield Defect("diode.short", "1", ("diode",))
        yield Defect("inductor.error", _WRONG_INDUCTOR, ("inductor",))
        if model.has_rails:
            yield Defect("lcm_inductor.open", "1", ("inductor", *self._names("lcm_sw")))
        for number in design.strings:
            for fault in ("ground", "short", *(("broken", "leds_shorted") if design.own_leds else ())):
                yield Defect(f"led{number}.{fault}", "1", self._names(f"led{number}"))
        for volts in model.ovp_settings:
            yield Defect("ovp.dead", str(volts), ("OVP", *self._balls("bl_out")))
        if any(design.other_amps):
            yield Defect("other.absent", "1", ("other load", "other loads", *self._names("vin")))
        if design.eeprom:
            yield Defect("eeprom.absent", "1", ("EEPROM",))

    def open_balls(self) -> Iterator[Defect]:
        for ball, net in self._model.balls.items():
            harmless, turns_on = "", []
            if twins := [each for each in self._balls(net) if each != ball]:
                harmless = f"ball {twins[0]} is also {self._label(net)}, and carries its current"
            elif net == "nc":
                harmless = f"ball {ball} is not connected inside the chip"
            elif net in self._good_board.unused:
                harmless = f"the board leaves {self._label(net)} unconnected"
            elif net in logic.INPUTS and not self._model.has_pull_downs:
                turns_on = ["floating"]
            elif net.endswith(f"_{GROUND}"):
                turns_on = ["ground.path"]
            yield Defect("ball.open", ball, self._names(net), harmless, tuple(turns_on))

    def bridges(self) -> Iterator[Defect]:
        for pair in self._model.neighbours():
            nets = [self._model.balls[ball] for ball in pair]
            turns_on = ("logic.threshold",) if all(net in logic.NETS for net in nets) else ()
            # A ball that is shorted to ground is found on its own net. Ground is no help as a name.
            names = (*pair, *self._names(*(net for net in nets if not net.endswith(GROUND))))
            harmless = self._harmless_bridge(*nets)
            yield Defect("ball.bridge", "-".join(pair), tuple(dict.fromkeys(names)), harmless, turns_on)

    def _harmless_bridge(self, one: str, other: str) -> str:
        joined = self._groups[f"{one}.pin"]
        if one == other:
            return f"both balls are {self._label(one)}"
        # An inductor joins its ends for DC only: a bridge across it does change the circuit.
        if f"{other}.pin" in joined and not {one, other} & {"sw", "lcm_sw"}:
            rail = "ground" if GROUND in joined else "VIN"
            return f"the board already joins {self._label(one)} and {self._label(other)}, both to {rail}"
        for net in (one, other):
            if net == "nc":
                return f"ball {self._balls(net)[0]} is not connected inside the chip"
            if net.startswith("led") and net in self._good_board.unused:
                return f"the board does not use {self._label(net)}, and a sink that is off draws nothing"
        return ""
