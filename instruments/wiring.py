"""Which relay and pin reaches which net, and what the shunts are."""

from collections.abc import Mapping
from dataclasses import dataclass

OUTPUT_PINS = ("hwen", "lcm_en1", "lcm_en2", "pwm")


@dataclass(frozen=True)
class Shunt:
    """A shunt and its multiplexer channel, with standard uncertainties."""

    ohms: float
    ohms_sigma: float
    offset: float  # volts that the channel reads with no current
    offset_sigma: float


@dataclass(frozen=True)
class Wiring:
    mux: Mapping[str, int]  # by net, "shunt1" and so on included
    force: Mapping[str, int]
    open: Mapping[str, int]  # by "led1" and so on; closing the relay opens the string
    short: Mapping[str, int]
    bleeder: int
    pins: Mapping[str, int]
    shunts: Mapping[int, Shunt]
    relay_offset: float  # bound on a channel's thermal EMF, volts
    hum: float  # peak volts of mains at the DMM's input
    force_series_ohms: float
    logic_volts: float

    @property
    def actuators(self) -> set[int]:
        return {*self.force.values(), *self.open.values(), *self.short.values(), self.bleeder}

    @property
    def relays(self) -> set[int]:
        return {*self.mux.values(), *self.actuators}
