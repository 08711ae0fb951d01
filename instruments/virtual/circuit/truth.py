"""What is really so on one virtual board, for checking what the station measured. SI units throughout."""

from .board import Board
from .fixture import Fixture
from .network import STRAY_FARADS


class Truth:
    def __init__(self, board: Board, fixture: Fixture) -> None:
        self._chip, self._strings = board.chip, dict(fixture.strings)
        self.value = board.settings.value  # any condition, such as "hum" or "boost.efficiency"
        self._leak = board.settings.values.get("vin.leak", 0.0)

    def current(self, string: int, exponential: bool, code: int, full_scale_code: int = 20) -> float:
        """Only the LM3630A has a full-scale code."""
        return self._chip.true_current(string, exponential, code, full_scale_code)

    def headroom(self, string: int) -> float:
        """The pin's voltage for 95 % of the datasheet's test current."""
        return self._chip.true_headroom(string)

    def ovp(self, setting: int) -> float:
        """By the field's value, 0 to 3. A dead setting's is infinite."""
        return self._chip.true_ovp(setting)

    def idle_current(self, hwen: bool) -> float:
        """Once every capacitor has soaked."""
        return self._chip.true_idle_current(hwen) + self._leak

    def rail(self, rail: str, code: int) -> float:
        """With no load, the ripple averaged out, and VNEG negative."""
        return self._chip.true_rail(rail, code) * (-1 if rail == "vneg" else 1)

    def rail_part(self, rail: str, name: str) -> float:
        """Its "limit", "ohms", "dropout_ohms" or "discharge_ohms"."""
        return self._chip.true_rail_part(rail, name)

    def farads(self, net: str) -> float:
        """That net's own capacitor. A rising VIN also charges those that a diode hangs on it."""
        return max(self.value(f"{net}.farads"), STRAY_FARADS)

    def string_volts(self, string: int, amps: float) -> float:
        """Across its LEDs and its shunt."""
        return self._strings[string].volts(amps)
