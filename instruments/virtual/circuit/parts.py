"""The board's parts that its product file states, and the load that they put on VIN."""

from dataclasses import dataclass

from .bias import BODY_DIODE_VOLTS
from .fixture import LOGIC_VOLTS
from .network import Line, source

PULL_DOWN_OHMS = 300e3  # LM36274 section 5


@dataclass(frozen=True)
class Parts:
    henries: float | None = None  # the backlight boost's inductor, as it should be
    other_amps: float = 0.0  # what the rest of the board draws from VIN
    pullup_ohms: float | None = None  # on SDA, and on SCL
    pullup_volts: float | None = None  # from a linear regulator on VIN. None is VIN itself

    def pull_up(self, fixture_ohms: float | None, held_low: bool) -> list[Line]:
        """Return the current into VIN through the pull-up of one I²C line, while the bus is idle."""
        if self.pullup_ohms is None:
            return []
        if held_low:
            volts, ohms = 0.0, self.pullup_ohms
        elif fixture_ohms is None:
            return []
        else:
            volts, ohms = LOGIC_VOLTS, self.pullup_ohms + fixture_ohms
        if self.pullup_volts is None:
            return [source(volts, ohms)]
        # Guess: the regulator has no dropout and cannot sink, and its body diode leads back to VIN.
        regulated = source(volts, ohms, min(volts - self.pullup_volts, 0.0) / ohms, 0.0)
        return [regulated, source(volts - BODY_DIODE_VOLTS, ohms, least=0.0)]
