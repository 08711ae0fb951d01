"""One board's analogue behaviour on the fixture: DC operating points, approached by first-order settling."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from . import timing
from .chips.base import ChipModel, Drive, Rail, Sense
from .fixture import BLEEDER, BLEEDER_OHMS, OPEN, SHORT, Fixture, LedString, Terminals
from .settings import Settings

_C_IN, _C_BOOST, _C_RAIL = 10e-6, 1e-6, 10e-6
_DIODE = 0.3
_EFFICIENCY = 0.88
_PIN_LEAK = 1e-7  # guess: into a sink that is off
_SHORT_OHMS = 0.05
_RAIL_LEAK_SIEMENS = 2e-6  # guess: the regulator's feedback divider
POWER_ON_RESET = 1.8


@dataclass
class _Node:
    """LED pins that are one net: a single pin, unless solder has bridged two."""

    pins: list[int]
    strings: list[tuple[int, LedString]]
    shorted: bool
    forced: bool


def _approach(now: float, target: float, dt: float, tau: float, slew: float = math.inf) -> float:
    step = (target - now) * -math.expm1(-dt / tau)
    moved = now + max(-slew * dt, min(slew * dt, step))
    return target if abs(target - moved) < 1e-5 else moved


def _balance(surplus: Callable[[float], float], low: float, high: float) -> float:
    """Where a falling function crosses zero."""
    for _ in range(34):
        middle = (low + high) / 2
        low, high = (middle, high) if surplus(middle) > 0 else (low, middle)
    return (low + high) / 2


class Board:
    def __init__(
        self, chip: ChipModel, settings: Settings, fitted: tuple[int, ...], fixture: Fixture
    ) -> None:
        self.chip = chip
        self.settings = settings
        self._fitted = fitted
        self._fixture = fixture
        self.volts = dict.fromkeys(["vin", "bl_out", "lcm_out", "vpos", "vneg"], 0.0)
        self.pins = [0.0] * chip.string_count
        self.string_amps: dict[int, float] = {}
        self.bl_out_peak = 0.0
        self.interrupt = False
        self._tripped = self._hiccup = self._over_current = False
        self._leak = settings.values.get("vin.leak", 0.0)
        self.rewire()

    def rewire(self) -> None:
        """Work out the topology again after a relay or an SMU's output has moved."""
        fixture, on = self._fixture, self.settings.on
        self._forced = next(iter(fixture.forced()), "") if fixture.force.connected else ""
        self._metered = fixture.metered()
        self._bleeding = BLEEDER in fixture.closed
        groups = [{n} for n in range(1, self.chip.string_count + 1)]
        for one, other in self.settings.by_string("bridge").items():
            joined = [group for group in groups if group & {one, int(other)}]
            groups = [group for group in groups if group not in joined] + [set().union(*joined)]
        self._nodes = []
        for group in groups:
            wired = [n for n in sorted(group) if self._is_wired(n)]
            self._nodes.append(
                _Node(
                    pins=[n - 1 for n in group],
                    strings=[(n, fixture.strings[n]) for n in wired if OPEN[n] not in fixture.closed],
                    shorted=any(on(f"led{n}.short") for n in group)
                    or any(SHORT[n] in fixture.closed for n in wired),
                    forced=any(self._forced == f"led{n}" for n in wired),
                )
            )

    def pin_seen_by_fixture(self, string: int) -> float:
        """A pin's voltage at the fixture's contact, which a broken trace leaves hanging on its LEDs."""
        if self._is_wired(string):
            return self.pins[string - 1]
        if OPEN[string] in self._fixture.closed:
            return 0.0
        return max(self.volts["bl_out"] - self._fixture.strings[string].volts(_PIN_LEAK), 0.0)

    def _is_wired(self, string: int) -> bool:
        return (
            string in self._fitted
            and string <= self.chip.string_count
            and not self.settings.on(f"led{string}.open")
        )

    def step(self, dt: float, now: float) -> bool:
        """Advance to `now`. Returns whether anything moved."""
        before = (*self.volts.values(), *self.pins, self._fixture.supply.amps, self._tripped)
        drive = self.chip.drive(now)
        self._fixture.force.amps = 0.0
        amps = drive.quiescent + self._backlight(drive, dt)
        limited = False
        if self.chip.has_rails:
            bias_amps, limited = self._bias(drive, dt)
            amps += bias_amps
        self._input(amps, dt)
        self.interrupt = drive.interrupt
        v = self.volts
        over_voltage = self._tripped or self._hiccup
        sense = Sense(
            v["vin"],
            v["bl_out"],
            self.pins,
            over_voltage,
            self._over_current,
            v["lcm_out"],
            v["vpos"],
            -v["vneg"],
            limited,
        )
        self.chip.sense(sense, now)
        return before != (*v.values(), *self.pins, self._fixture.supply.amps, self._tripped)

    def _input(self, load: float, dt: float) -> None:
        supply, vin = self._fixture.supply, self.volts["vin"]
        load += self._leak + (vin / self._fixture.meter_ohms if "vin" in self._metered else 0.0)
        limit = supply.limit if supply.connected else 0.0
        target = supply.volts if supply.connected else 0.0
        if self.settings.on("vin.short"):
            vin = min(target, limit * _SHORT_OHMS)
            supply.amps = vin / _SHORT_OHMS
        elif load > limit or vin > target:
            sunk = limit if vin > target else -limit
            floor = target if load <= limit else 0.0
            vin = max(vin - (load + sunk) * dt / _C_IN, floor)
            supply.amps = load if vin == target and load <= limit else -sunk
        else:
            vin = min(vin + (limit - load) * dt / _C_IN, target)
            supply.amps = load if vin == target else limit
        self.volts["vin"] = supply.at = vin

    def _backlight(self, drive: Drive, dt: float) -> float:
        """Move BL_OUT and the LED pins. Returns the current that this takes from VIN."""
        force, vin, bl_out = self._fixture.force, self.volts["vin"], self.volts["bl_out"]
        rest = max(vin - _DIODE, 0.0)
        siemens = self._bleeding / BLEEDER_OHMS + ("bl_out" in self._metered) / self._fixture.meter_ohms
        wanted = sum(
            drive.sinks[pin].amps for node in self._nodes if node.strings or node.shorted for pin in node.pins
        )
        demand = self._demand(drive) if drive.boost and not self._tripped and vin > POWER_ON_RESET else 0.0
        # The average input current is taken as nine tenths of the switch's peak.
        most_watts = 0.9 * drive.switch_limit * vin * _EFFICIENCY
        self._over_current = min(demand, drive.ovp) * wanted > most_watts
        if self._over_current:
            demand = _balance(lambda v: most_watts - v * self._pins(drive, v), 0.0, min(demand, drive.ovp))

        boost = max(demand, rest)
        forced = self._forced == "bl_out"
        if demand > drive.ovp:
            if bl_out < drive.ovp and not self._hiccup:
                bl_out = min(_approach(bl_out, drive.ovp + 2, dt, timing.BOOST_TAU), drive.ovp)
            self._hiccup = self._hiccup or bl_out >= drive.ovp
            if self._hiccup:  # a meter averages the sawtooth
                bl_out = drive.ovp - drive.ovp_hysteresis / 2
        else:
            self._hiccup = False
            load = wanted + bl_out * siemens
            if forced and load < force.limit and force.volts - load * force.ohms > boost:
                target = force.volts - load * force.ohms
                slew = (force.limit + math.copysign(load, bl_out - target)) / _C_BOOST
                bl_out = _approach(bl_out, target, dt, timing.SMU_TAU, slew)
            elif bl_out < boost:
                bl_out = _approach(bl_out, boost, dt, timing.BOOST_TAU) if demand > rest else boost
            else:  # the boost cannot sink: only the load brings BL_OUT down
                pulled = wanted + _PIN_LEAK - (force.gives(bl_out) if forced else 0.0)
                bl_out = max((bl_out - pulled * dt / _C_BOOST) * math.exp(-siemens * dt / _C_BOOST), boost)
            self._tripped = bl_out >= drive.ovp - (drive.ovp_hysteresis if self._tripped else 0.0)
        self.volts["bl_out"] = bl_out
        self.bl_out_peak = max(drive.ovp, bl_out) if self._hiccup else bl_out

        load = self._pins(drive, bl_out) + bl_out * siemens
        if forced:
            force.at = bl_out
            force.amps = min(load, force.limit) if bl_out > boost else force.gives(bl_out)
            load -= force.amps
        if demand > rest and (self._hiccup or bl_out <= demand):
            return max(load, 0.0) * bl_out / (vin * _EFFICIENCY)
        return max(load, 0.0) if bl_out <= rest else 0.0

    def _demand(self, drive: Drive) -> float:
        """The BL_OUT at which every pin in the feedback loop has its headroom."""
        demand = 0.0
        for node in self._nodes:
            sinks = [drive.sinks[pin] for pin in node.pins]
            if not any(sink.amps and sink.feedback for sink in sinks) or node.shorted:
                continue
            if node.forced:
                demand = math.inf if self.pins[node.pins[0]] < drive.headroom else demand
            elif node.strings:
                share = sum(sink.amps for sink in sinks) / len(node.strings)
                demand = max(demand, *(string.volts(share) + drive.headroom for _, string in node.strings))
            else:
                demand = math.inf
        return demand

    def _pins(self, drive: Drive, bl_out: float) -> float:
        """Solve every LED pin for this BL_OUT. Returns the current that they take from it."""
        self.pins = list(self.pins)
        self.string_amps = {}
        total = 0.0
        for node in self._nodes:
            sinks = [drive.sinks[pin] for pin in node.pins]
            amps = sum(sink.amps for sink in sinks) or _PIN_LEAK
            knee = max(sink.knee for sink in sinks)
            if node.shorted:
                volts = bl_out
                total += amps if amps > _PIN_LEAK else 0.0
            elif node.forced or len(node.strings) > 1:
                volts = self._shared_pin(node, bl_out, amps, knee)
            elif node.strings:
                number, string = node.strings[0]
                volts = bl_out - string.volts(amps)
                if volts < knee:
                    starved = string.amps(bl_out, knee / amps)
                    volts, amps = knee * starved / amps, starved
                self.string_amps[number] = amps
            else:
                volts = 0.0
            for pin in node.pins:
                self.pins[pin] = volts
        return total + sum(self.string_amps.values())

    def _shared_pin(self, node: _Node, bl_out: float, amps: float, knee: float) -> float:
        force = self._fixture.force

        def drawn(volts: float) -> float:
            fed = sum(string.amps(bl_out - volts) for _, string in node.strings)
            return amps * min(volts / knee, 1.0) - fed

        volts = _balance(lambda v: (force.gives(v) if node.forced else 0.0) - drawn(v), -60.0, 60.0)
        self.string_amps.update({number: string.amps(bl_out - volts) for number, string in node.strings})
        if node.forced:
            force.amps, force.at = drawn(volts), volts
        return volts

    def _bias(self, drive: Drive, dt: float) -> tuple[float, bool]:
        """Move LCM_OUT and both rails. Returns the current from VIN, and whether VPOS is at its limit."""
        force, v = self._fixture.force, self.volts
        lcm_out = 0.0 if drive.lcm_out is None else max(drive.lcm_out, v["vin"] + 0.1)
        if self._forced == "lcm_out":
            lcm_out = force.at = max(lcm_out, force.volts)
            force.amps = force.gives(lcm_out)
        v["lcm_out"] = _approach(v["lcm_out"], lcm_out, dt, timing.RAIL_TAU)
        positive = self._rail("vpos", 1, drive.vpos, dt)
        negative = self._rail("vneg", -1, drive.vneg, dt)
        amps = (positive + negative) * v["lcm_out"] / (max(v["vin"], POWER_ON_RESET) * _EFFICIENCY)
        return amps, positive >= drive.vpos.limit

    def _rail(self, net: str, sign: int, rail: Rail, dt: float) -> float:
        """Move one rail. Returns the current that its regulator delivers."""
        volts, lcm_out = sign * self.volts[net], self.volts["lcm_out"]
        force: Terminals | None = self._fixture.force if self._forced == net else None
        shorted = self.settings.on(f"{net}.short")
        siemens = _RAIL_LEAK_SIEMENS + shorted / _SHORT_OHMS
        if rail.volts is None and rail.discharge_ohms:
            siemens += 1 / rail.discharge_ohms

        def regulated(v: float) -> float:
            if rail.volts is None:
                return 0.0
            return max(0.0, min(rail.limit, (rail.volts - v) / rail.ohms, (lcm_out - v) / rail.dropout_ohms))

        amps = 0.0
        if force or shorted:
            target = _balance(
                lambda v: regulated(v) - v * siemens + (sign * force.gives(sign * v) if force else 0.0),
                -60.0,
                60.0,
            )
            volts, amps = _approach(volts, target, dt, timing.RAIL_TAU), regulated(target)
            if force:
                force.amps, force.at = sign * (target * siemens - amps), sign * volts
        else:
            target = 0.0 if rail.volts is None else min(rail.volts, lcm_out)
            if volts <= target:
                volts = _approach(volts, target, dt, timing.RAIL_TAU)
            else:  # neither regulator can sink
                volts = max(_approach(volts, 0.0, dt, _C_RAIL / siemens), target)
        self.volts[net] = sign * volts
        return amps
