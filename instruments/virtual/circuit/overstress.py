"""The virtual bench's own log of what would have harmed real hardware."""

from . import fixture as wired
from .board import Board
from .fixture import Fixture


class OverstressMonitor:
    def __init__(self) -> None:
        self._log: dict[str, str] = {}

    def report(self, what: str, detail: str = "") -> None:
        """Log a violation. Each kind is logged once, however long it lasts."""
        self._log.setdefault(what, what + detail)

    def watch(self, board: Board, fixture: Fixture) -> None:
        """Judge the last step against the chip's ratings and the fixture's."""
        limits = board.chip.absolute_maximum
        for pin, volts in board.pin_voltages():
            least, most = limits[pin]
            if not least <= volts <= most:
                self.report(f"absolute maximum exceeded on {pin}", f": {volts:.2f} V")
        least, most = board.drive.henries
        if board.backlight.switching and (henries := board.parts.henries) and not least <= henries < most:
            self.report(f"the boost is not set for its {henries * 1e6:g} µH inductor")
        out = board.nodes["bl_out"]
        for number, amps in board.backlight.at(out.peak).amps.items():
            if amps > wired.LED_ALLOWANCE * fixture.led_amps:
                self.report(f"LEDs overdriven in string {number}", f": {amps * 1e3:.0f} mA")
            if (watts := amps**2 * fixture.strings[number].shunt_ohms) > wired.SHUNT_WATTS:
                self.report(f"shunt {number} overloaded", f": {watts:.2f} W")
        if (
            wired.BLEEDER in fixture.closed
            and (watts := out.mean**2 / wired.BLEEDER_OHMS) > wired.BLEEDER_WATTS
        ):
            self.report("the bleeder overloaded", f": {watts:.2f} W")
        for relay, amps in (("force", abs(fixture.force.amps)), ("short", board.short_relay_amps)):
            if amps > wired.RELAY_AMPS:
                self.report(f"a {relay} relay overloaded", f": {amps:.2f} A")

    def clear(self) -> None:
        self._log.clear()

    @property
    def violations(self) -> list[str]:
        return list(self._log.values())
