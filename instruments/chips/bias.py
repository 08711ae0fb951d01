"""The LCD bias supplies that some chips have: a boost at LCM_OUT, which feeds the rails VPOS and VNEG."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

BiasMode = Literal["normal", "auto_sequence", "wake1", "wake2"]


@dataclass(frozen=True)
class BiasRatings:
    """The datasheet's figures for a chip's bias supplies. Voltages are magnitudes."""

    lowest_volts: float  # at code 0, of a rail and of LCM_OUT
    highest_volts: float  # of a rail
    codes_per_volt: int
    rated_volts: float  # `rated_volts` and `rated_amps` are the condition at which the rails are specified
    rated_amps: float
    overload_amps: float  # a load that surely sets a rail's short flag
    idle_amps: float  # what a rail carries with no load
    ripple_volts: float  # peak to peak
    dropout_at_volts: float  # the VPOS setting at which dropout is specified
    lcm_out_volts: tuple[float, float, float]  # its lowest setting, one in the middle, and its highest
    lcm_ovp_volts: float  # typical
    enable_pins: Mapping[str, str]  # by rail
    sequence_pin: str  # switches both rails in the automatic sequence and in the wake modes

    def volts(self, code: int) -> float:
        """Return the voltage that a rail's or LCM_OUT's code stands for."""
        return round(self.lowest_volts + code / self.codes_per_volt, 2)

    def code(self, volts: float) -> int:
        """Return the code nearest to a voltage of either sign."""
        return round((abs(volts) - self.lowest_volts) / (1 / self.codes_per_volt))


class BiasControl(Protocol):
    """The controls of a chip's bias supplies that the steps use."""

    def rails_on(
        self, codes: dict[str, int], lcm_out: float, mode: BiasMode = "normal", by_pins: bool = False
    ) -> None:
        """Switch these rails on at these codes, or with `by_pins` leave that to their enable pins."""

    def rails_off(self, *, discharge: bool = True) -> None:
        """Switch the rails and their boost off, with or without the chip's discharge resistors."""

    def set_lcm_out(self, volts: float) -> None: ...

    def bias_flags(self) -> set[str]:
        """Return which of "vpos_short", "vneg_short" and "lcm_ovp" have set since the last read."""
