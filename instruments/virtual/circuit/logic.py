"""The logic nets: what drives them, and what the chip and the fixture read on them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from ..chips.base import ChipModel, Pins
from ..settings import Settings
from . import fixture as wired
from .fixture import Fixture
from .network import Line, source

_OUTPUTS = {"hwen": wired.HWEN, "lcm_en1": wired.LCM_EN1, "lcm_en2": wired.LCM_EN2, "pwm": wired.PWM}
_PULL_UPS = {"sda": 2.2e3, "scl": 2.2e3, "intn": 10e3}  # ohms, guesses
_DRIVER_OHMS = 50.0  # guess: a level shifter's output, and the chip's INTN
BUS = ("sda", "scl")
INPUTS = (*_OUTPUTS, "sel")
NETS = (*INPUTS, *_PULL_UPS)
INTERRUPT = source(0.0, _DRIVER_OHMS)


@dataclass(frozen=True)
class BusState:
    scl_low: bool = False
    sda_low: bool = False
    garbled: bool = False  # no target can make out a transfer
    reaches_chip: bool = True


def drivers(fixture: Fixture) -> dict[str, Line]:
    """Return the fixture's driver or pull-up on each logic net. A square wave counts as its mean."""
    volts = {net: wired.LOGIC_VOLTS * bool(fixture.gpio & bit) for net, bit in _OUTPUTS.items()}
    volts = {net: level for net, level in volts.items() if net in fixture.wired}
    if fixture.generator:
        volts["pwm"] = fixture.generator[0] * fixture.generator[2]
    lines = {net: source(level, _DRIVER_OHMS) for net, level in volts.items()}
    pull_ups = _PULL_UPS | (dict.fromkeys(BUS, fixture.pullup_ohms) if fixture.pullup_ohms else {})
    return lines | {net: source(wired.LOGIC_VOLTS, ohms) for net, ohms in pull_ups.items()}


class Logic:
    """The levels on a board's logic nets. `volts` gives a name's voltage, or None if nothing drives it."""

    def __init__(
        self,
        chip: ChipModel,
        settings: Settings,
        groups: dict[str, frozenset[str]],
        strapped: Collection[str],
        volts: Callable[[str], float | None],
    ) -> None:
        self._settings, self._groups, self._volts = settings, groups, volts
        self._threshold = settings.value("logic.threshold")
        self._floats_high = bool(settings.value("floating")) and not chip.has_pull_downs
        self.bridged = [
            net
            for net in NETS
            if net not in strapped and groups.get(f"{net}.pin", frozenset()) - {net, f"{net}.pin"}
        ]

    def high(self, name: str) -> bool:
        if name not in self._groups:
            return False
        volts = self._volts(name)
        return self._floats_high if volts is None else volts > self._threshold

    def pins(self, fixture: Fixture, powered: bool) -> Pins:
        duty, hertz = float(self.high("pwm.pin")), 0.0
        if fixture.generator and "pwm" not in self.bridged and "pwm" in self._groups["pwm.pin"]:
            duty, hertz, volts = fixture.generator
            duty = duty if volts >= 1.25 else 0.0
        return Pins(
            powered=powered,
            hwen=self.high("hwen.pin") or self._settings.on("hwen.stuck"),
            lcm_en1=self.high("lcm_en1.pin"),
            lcm_en2=self.high("lcm_en2.pin"),
            pwm_duty=duty,
            pwm_hz=hertz,
        )

    def bus(self) -> BusState:
        """Return the state of the I²C lines.

        An open-drain line loses to any driver or supply, and two lines that are joined carry no data.
        """
        on, groups = self._settings.on, self._groups
        rivals = {*_OUTPUTS, "vin", "bl_out", "lcm_out", "vpos"}
        return BusState(
            scl_low=on("scl.stuck") or not self.high("scl"),
            sda_low=on("sda.stuck") or not self.high("sda"),
            garbled="scl" in groups["sda"] or bool(rivals & (groups["sda"] | groups["scl"])),
            reaches_chip="sda.pin" in groups["sda"] and "scl.pin" in groups["scl"],
        )
