"""One source-measure channel, whatever its maker calls the commands."""

import math
from dataclasses import dataclass
from random import Random

from .. import timing
from ..circuit.circuit import Circuit
from ..circuit.fixture import Terminals
from .scpi import OVERLOAD, ScpiError, range_for

Accuracy = dict[float, tuple[float, float]]  # by range: percent of reading, and offset


@dataclass(frozen=True)
class Specification:
    volts: Accuracy
    amps: Accuracy
    envelope: tuple[tuple[float, float], ...]
    default_limits: tuple[float, float]  # amperes, volts
    holds_zero_when_off: tuple[str, ...]
    conversions: int
    range_bounds_limit: bool
    interlock_volts: float = 42.0  # the most that it gives with its interlock open
    senses_by_function: bool = False  # each measure function has a remote sense setting of its own


@dataclass
class Quantity:
    """The settings that an SMU keeps once for voltage and once for current."""

    limit: float
    source_range: float
    range: float
    level: float = 0.0
    source_auto: bool = True
    auto: bool = True
    off_mode: str = "NORM"
    remote_sense: bool = False


class Channel:
    def __init__(self, circuit: Circuit, terminals: Terminals, spec: Specification, rng: Random) -> None:
        self._circuit = circuit
        self._terminals = terminals
        self.spec = spec
        self._rng = rng
        self.interlock_open = self.sense_open = False
        self._level: float | None = None  # the voltage that it was last set to regulate at
        self._errors = {
            (kind, each): (rng.uniform(-1, 1) * percent / 100, rng.uniform(-1, 1) * offset)
            for kind, table in (("source", spec.volts), ("VOLT", spec.volts), ("CURR", spec.amps))
            for each, (percent, offset) in table.items()
        }
        self._range_in_use = 0.0
        self.reset()

    def reset(self) -> None:
        amps, volts = self.spec.default_limits
        self.of = {"CURR": Quantity(amps, 1e-4, 1e-4), "VOLT": Quantity(volts, 2.0, 20.0)}
        self.source = "VOLT"
        self.sense = "CURR"
        self.nplc = 1.0
        self.output = self.high_capacitance = False
        self.auto_on = self.autozero = True
        self.was_limiting = dict.fromkeys(self.of, False)  # at the last reading
        self.update()

    def ranges(self, kind: str) -> Accuracy:
        return self.spec.volts if kind == "VOLT" else self.spec.amps

    def set_level(self, kind: str, value: float) -> None:
        quantity = self.of[kind]
        if quantity.source_auto:
            quantity.source_range = range_for(value, self.ranges(kind), 1.05)
        if abs(value) > 1.05 * quantity.source_range:
            raise ScpiError(-222)
        quantity.level = value
        self.update()

    def set_function(self, kind: str) -> None:
        self.sense = kind
        if self._senses_remotely != self._terminals.remote_sense:
            self.update()

    @property
    def _senses_remotely(self) -> bool:
        return self.output and self.of[self.sense if self.spec.senses_by_function else "VOLT"].remote_sense

    @property
    def _sees_no_voltage(self) -> bool:
        return self.sense_open and self._senses_remotely

    def update(self) -> None:
        """Put the settings into effect at the terminals."""
        terminals, voltage, current = self._terminals, self.of["VOLT"], self.of["CURR"]
        if self.output != terminals.on:
            self._circuit.clock.spend_about(timing.SMU_OUTPUT)
        with self._circuit.change():
            if self.source == "VOLT":
                gain, offset = self._errors["source", voltage.source_range]
                volts, limit = voltage.level * (1 + gain) + offset, current.limit
                if self.spec.range_bounds_limit and not current.auto:
                    limit = min(limit, 1.05 * current.range)
            else:
                volts, limit = voltage.limit if current.level >= 0 else -voltage.limit, abs(current.level)
            if self._sees_no_voltage and (aim := voltage.level if self.source == "VOLT" else volts):
                range_ = voltage.source_range if self.source == "VOLT" else voltage.range
                volts = math.copysign(1.05 * range_, aim)
            if self.interlock_open:
                volts = max(-self.spec.interlock_volts, min(self.spec.interlock_volts, volts))
            limit = min(
                limit, max((amps for most, amps in self.spec.envelope if abs(volts) <= most), default=0.0)
            )
            before = terminals.volts if terminals.on else None
            terminals.on, terminals.remote_sense = self.output, self._senses_remotely
            terminals.connected = (
                self.output or self.of[self.source].off_mode in self.spec.holds_zero_when_off
            )
            terminals.volts, terminals.limit = (volts, limit) if self.output else (0.0, 1e-4)
            terminals.high_capacitance = self.high_capacitance
            self._settle(before)
            self._use_range(current.range)

    def _settle(self, before: float | None) -> None:
        """Start the output on its way, if its level has changed or it has only just come on."""
        voltage = self.of["VOLT"]
        regulates = self.output and self.source == "VOLT" and not self._sees_no_voltage
        last, self._level = self._level, voltage.level if regulates else None
        if not regulates:
            self._terminals.settling, self._terminals.departure = None, 0.0
        elif self._level != last:
            seconds = timing.VOLTAGE_SETTLING
            if self.high_capacitance:
                is_high = voltage.source_range > 20
                seconds = timing.VOLTAGE_SETTLING_ON_200_V if is_high else timing.VOLTAGE_SETTLING_TO_20_V
            self._circuit.settle(self._terminals, None if last is None else before, seconds)

    def _use_range(self, range_: float) -> None:
        slow = timing.HIGH_CAPACITANCE_SETTLING if self.high_capacitance else {}
        self._terminals.tau = slow.get(range_, timing.SETTLING) / 11.5  # settled means 10 ppm
        if range_ != self._range_in_use:
            self._range_in_use = range_
            self._terminals.seen = self._terminals.amps + range_
            self._circuit.clock.spend_about(timing.SMU_RANGE)

    def limiting(self, kind: str) -> bool:
        """Return the compliance flag for the limit on this quantity."""
        return self._limits(kind) if self._circuit.fixture.smu_trip_live else self.was_limiting[kind]

    def _limits(self, kind: str) -> bool:
        self._circuit.advance()
        return self.output and kind != self.source and self._terminals.at_limit == (kind == "CURR")

    def measure(self, line_hz: float) -> dict[str, float]:
        circuit, terminals, current = self._circuit, self._terminals, self.of["CURR"]
        circuit.advance()
        while current.auto and (wanted := range_for(terminals.amps, self.spec.amps, 1.05)) != current.range:
            current.range = wanted
            self._use_range(wanted)
            circuit.clock.spend(11.5 * terminals.tau)
            circuit.advance()
        aperture = self.nplc / line_hz
        true = dict(zip(("CURR", "VOLT"), circuit.mean_output(terminals, aperture), strict=True))
        self.was_limiting = {kind: self._limits(kind) for kind in true}
        if self._sees_no_voltage:
            true["VOLT"] = 0.0
        circuit.clock.spend(aperture * (self.spec.conversions - 1 if self.autozero else 0))
        circuit.clock.spend_about(timing.SMU_READING)
        if self.of["VOLT"].auto:
            self.of["VOLT"].range = range_for(true["VOLT"], self.spec.volts, 1.05)
        return {kind: self._read(kind, value if terminals.connected else 0.0) for kind, value in true.items()}

    def _read(self, kind: str, value: float) -> float:
        range_ = self.of[kind].range
        if abs(value) > 1.06 * range_:
            return OVERLOAD if value > 0 else -OVERLOAD
        gain, offset = self._errors[kind, range_]
        noise = 3e-6 * range_ / self.nplc  # guess: a third of the B2900's adder for short apertures
        return value * (1 + gain) + offset + self._rng.gauss(0, noise * self._circuit.fixture.smu_noise)
