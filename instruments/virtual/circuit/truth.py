"""The true values on one virtual board, for checking what the station measured. All are in SI units."""

from .board import Board
from .fixture import Fixture
from .network import STRAY_FARADS
from .parts import PULL_DOWN_OHMS


class Truth:
    def __init__(self, board: Board, fixture: Fixture) -> None:
        self._chip, self._strings = board.chip, dict(fixture.strings)
        self.value = board.settings.value  # any condition, such as "hum" or "boost.efficiency"
        self._other_amps = board.settings.values.get("vin.leak", 0.0) + board.parts.other_amps
        self._pulls_vin_down = board.pulls_vin_down
        self._henries = board.backlight.henries

    def current(self, string: int, exponential: bool, code: int, full_scale_code: int = 20) -> float:
        """Return a string's settled current. Only the LM3630A has a full-scale code."""
        return self._chip.true_current(string, exponential, code, full_scale_code)

    def headroom(self, string: int) -> float:
        """Return the pin voltage at which a sink gives 95 % of the datasheet's test current."""
        return self._chip.true_headroom(string)

    def ovp(self, setting: int) -> float:
        """Return the OVP threshold for a field value of 0 to 3. That of a dead setting is infinite."""
        return self._chip.true_ovp(setting)

    def switch_limit(self, setting: int) -> float:
        """Return the backlight boost's peak current limit for a field value of 0 to 3."""
        return self._chip.true_switch_limit(setting)

    def henries(self) -> float:
        """Return the inductance that is fitted to the backlight boost."""
        return self._henries

    def idle_current(self, hwen: bool, vin: float = 3.6) -> float:
        """Return the idle current into VIN, once dielectric absorption in every capacitor has died away.

        It includes the board's other loads and the pull-down on a tied HWEN, whose current depends on `vin`.
        It leaves out the I²C pull-ups.
        """
        pull_down = vin / PULL_DOWN_OHMS if self._pulls_vin_down else 0.0
        return self._chip.true_idle_current(hwen) + self._other_amps + pull_down

    def rail(self, rail: str, code: int) -> float:
        """Return a rail's voltage with no load and with the ripple averaged out. VNEG's is negative."""
        return self._chip.true_rail(rail, code) * (-1 if rail == "vneg" else 1)

    def rail_part(self, rail: str, name: str) -> float:
        """Return a rail's "limit", "ohms", "dropout_ohms" or "discharge_ohms"."""
        return self._chip.true_rail_part(rail, name)

    def farads(self, net: str) -> float:
        """Return a net's own capacitance. A rising VIN also charges the capacitors behind the diodes."""
        return max(self.value(f"{net}.farads"), STRAY_FARADS)

    def string_volts(self, string: int, amps: float) -> float:
        """Return the voltage across a string's LEDs and its shunt."""
        return self._strings[string].volts(amps)
