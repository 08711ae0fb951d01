"""The one circuit that every virtual instrument touches: the fixture, and the board in it if any."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from . import fixture as wired
from .board import POWER_ON_RESET, Board
from .chips.base import Pins
from .fixture import Fixture
from .referee import Referee
from .timing import BenchClock

_FIRST_STEP = 0.25e-3
_LONGEST_EARLY_STEP = 1e-3  # the chips' timers are of this order
_EARLY = 0.02


class Circuit:
    def __init__(self, clock: BenchClock, fixture: Fixture) -> None:
        self.clock = clock
        self.fixture = fixture
        self.referee = Referee()
        self.board: Board | None = None
        self._time = self._changed_at = 0.0
        self._step = _FIRST_STEP
        self._moving = False
        self._pins: Pins | None = None
        self._empty: dict[str, float] = {}

    def insert(self, board: Board | None) -> None:
        with self.change():
            self.board, self._pins = board, None

    @contextmanager
    def change(self) -> Iterator[None]:
        """Wrap any change to the fixture: time runs up to it with the old state."""
        self.advance()
        yield
        self._judge_connections()
        if self.board:
            self.board.rewire()
            self._update_pins(self.board)
        else:
            self._solve_empty()
        self.stir()

    def stir(self) -> None:
        self._moving, self._step, self._changed_at = True, _FIRST_STEP, self._time

    def advance(self) -> None:
        end, board = self.clock.time, self.board
        while self._time < end:
            active = board is not None and (self._moving or self._time <= board.chip.busy_until)
            until = min(self._time + self._step, end) if active else end
            dt, self._time = until - self._time, until
            if board and active:
                self._moving = board.step(dt, until)
                if self._pins and self._pins.powered != (board.volts["vin"] > POWER_ON_RESET):
                    self._update_pins(board)
                self._judge_voltages(board)
                early = until - self._changed_at < _EARLY
                self._step = min(2 * self._step, _LONGEST_EARLY_STEP) if early else 2 * dt + _FIRST_STEP
            for smu in (self.fixture.supply, self.fixture.force):
                smu.seen += (smu.amps - smu.seen) * -math.expm1(-dt / smu.tau)

    def volts(self, net: str) -> float:
        self.advance()
        board = self.board
        if board is None:
            return self._empty.get(net, 0.0)
        if net.startswith("shunt"):
            string = int(net[-1])
            return board.string_amps.get(string, 0.0) * self.fixture.strings[string].shunt_ohms
        if net.startswith("led"):
            return board.pin_seen_by_fixture(int(net[-1]))
        return board.volts[net]

    def interrupting(self) -> bool:
        self.advance()
        return self.board is not None and self.board.interrupt and not self.board.settings.on("intn.open")

    def _update_pins(self, board: Board) -> None:
        gpio, on = self.fixture.gpio, board.settings.on
        powered = board.volts["vin"] > POWER_ON_RESET
        duty, hertz, volts = self.fixture.generator or (float(bool(gpio & wired.PWM)), 0.0, wired.LOGIC_VOLTS)
        pins = Pins(
            powered=powered,
            hwen=(bool(gpio & wired.HWEN) and not on("hwen.open")) or on("hwen.stuck"),
            lcm_en1=bool(gpio & wired.LCM_EN1) and not on("lcm_en1.open"),
            lcm_en2=bool(gpio & wired.LCM_EN2) and not on("lcm_en2.open"),
            pwm_duty=duty if volts >= 1.25 and not on("pwm.open") else 0.0,
            pwm_hz=hertz,
        )
        if duty and volts > (board.volts["vin"] if powered else board.chip.absolute_maximum["logic"][1]):
            self.referee.report("PWM driven above VIN", f": {volts:.2f} V")
        if pins != self._pins:
            self._pins = pins
            board.chip.set_pins(pins, self._time)
            self.stir()

    def _judge_voltages(self, board: Board) -> None:
        limits = board.chip.absolute_maximum
        nets = {**board.volts, "bl_out": board.bl_out_peak}
        ripple = board.bl_out_peak - board.volts["bl_out"]
        for net, volts in (*nets.items(), ("led", max(board.pins) + ripple), ("led", min(board.pins))):
            if net in limits and not limits[net][0] <= volts <= limits[net][1]:
                self.referee.report(f"absolute maximum exceeded on {net}", f": {volts:.2f} V")

    def _judge_connections(self) -> None:
        fixture = self.fixture
        if len(metered := fixture.metered()) > 1:
            self.referee.report(f"{' and '.join(sorted(metered))} joined through the multiplexer")
        if len(forced := fixture.forced()) > 1:
            self.referee.report(f"{' and '.join(sorted(forced))} joined through the force relays")
        if self.board is None:
            return
        on_capacitor = any(not net.startswith("led") for net in forced)
        for role, smu, loaded in (("supply", fixture.supply, True), ("force", fixture.force, on_capacitor)):
            if smu.on and loaded and not smu.high_capacitance and not smu.series_ohms:
                self.referee.report(f"{role} SMU on a capacitor without its high-capacitance mode")
        if (
            "bl_out" in forced
            and fixture.force.connected
            and fixture.force.volts < self.board.volts["vin"] - 0.6
        ):
            self.referee.report("force SMU pulls BL_OUT below VIN")

    def _solve_empty(self) -> None:
        """With no board, the only path for current is from an LED pin through its string to the bleeder."""
        fixture, force = self.fixture, self.fixture.force
        fixture.supply.amps = force.amps = 0.0
        fixture.supply.at = fixture.supply.volts if fixture.supply.connected else 0.0
        self._empty = volts = {"vin": fixture.supply.at}
        net = next(iter(fixture.forced()), "") if force.connected else ""
        if not net:
            return
        number = int(net[-1]) if net.startswith("led") else 0
        if wired.BLEEDER in fixture.closed:
            if net == "bl_out" or wired.SHORT.get(number) in fixture.closed:
                force.amps = max(
                    -force.limit, min(force.limit, force.volts / (wired.BLEEDER_OHMS + force.ohms))
                )
                volts[net] = volts["bl_out"] = force.amps * wired.BLEEDER_OHMS
            elif number and wired.OPEN[number] not in fixture.closed:
                string = fixture.strings[number]
                amps = min(string.amps(-force.volts, wired.BLEEDER_OHMS + force.ohms), force.limit)
                force.amps = -amps
                volts["bl_out"] = -amps * wired.BLEEDER_OHMS
                volts[f"shunt{number}"] = amps * string.shunt_ohms
                if amps:
                    volts[net] = volts["bl_out"] - string.volts(amps)
        force.at = volts.setdefault(net, force.volts)
