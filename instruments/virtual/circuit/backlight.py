"""The backlight's boost: an inductor, a switch with a peak-current limit, a diode and an OVP comparator."""

import math
from dataclasses import dataclass

from .. import timing
from ..chips.base import Drive
from ..settings import Settings
from .network import INF, Line, Node, amps_of, balance, drain, flow, source
from .strings import Operating, PinGroup, Strings, demand

DIODE_OHMS = 0.5  # guess: with the inductor's winding
SUBSTRATE_VOLTS = 1.0  # guess: a junction that carries a converter's current in place of its ground ball
# Guess: the mean current, as a share of its limit, of a switch that cannot lift its output.
JAMMED_SHARE = 0.5
_MOST_DUTY = 0.94
_LOOP_OHMS = 0.01
_RIPPLE_OHMS = 1.0  # guess: the switch, the winding and the core, as the ripple current meets them
_LEAST_OF_NOMINAL = 0.8  # a good inductor's tolerance


@dataclass(frozen=True)
class Boost:
    """How the converter is wired."""

    vin: Node
    out: Node
    switches: bool  # the switch has its inductor and its ground
    rectifies: bool  # there is a path from VIN to the output
    senses: bool  # the chip sees the output
    lost_volts: float  # the drop in the switch's path to ground


def feed_through_diode(vin: Node, out: Node, diode: Line) -> None:
    """Load VIN with the current that the diode gave `out`, which must already have run.

    The load is added as a resistance, which keeps the solution stable.
    """
    amps, across = out.mean_amps(diode), diode[0]
    if amps > 1e-12 and across > 1e-6:
        vin.lines.append(source(round(vin.volts, 5) - across, across / amps, most=0.0))


def most_input_amps(peak: float, vin: float, out: float, efficiency: float, ohms: float) -> float:
    """Return the mean inductor current at which its peak is `peak`. `ohms` is frequency times inductance.

    This is LM36274 Equation 5, or LM3630A Equation 5 once the current falls to zero in each cycle.
    """
    ripple = _half_ripple(vin, out, efficiency, ohms)
    return peak - ripple if peak >= 2 * ripple else peak**2 / (4 * ripple)


def _half_ripple(vin: float, out: float, efficiency: float, ohms: float) -> float:
    return vin * max(out - vin * efficiency, 0.0) / (2 * ohms * out)


def _mean_square(amps: float, half_ripple: float) -> float:
    """Return the mean square of a triangular inductor current, which may rest at zero in each cycle."""
    if amps >= half_ripple:
        return amps**2 + half_ripple**2 / 3
    return 2 / 3 * amps * math.sqrt(4 * half_ripple * amps)


class Backlight:
    def __init__(self, settings: Settings, henries: float, least_henries: float) -> None:
        self.diode_volts = settings.value("diode.vf")
        self._efficiency = settings.value("boost.efficiency")
        self.henries = henries * (1 + settings.value("inductor.error"))
        self._least_henries = _LEAST_OF_NOMINAL * least_henries
        self._idle = drain(settings.value("bl_out.idle"))
        self._leak = settings.value("sink.leak")
        self._slew = timing.BOOST_SLEW / settings.value("chip.slowness")
        self.tripped = self.over_current = self.switching = False
        self.events = 0  # how often the OVP comparator tripped in the last step
        self.point = Operating()

    def rewire(self, boost: Boost, groups: list[PinGroup]) -> None:
        self.boost, self._groups = boost, groups
        self._tied = [group.node for group in groups if group.node]
        self._drive: Drive | None = None

    def at(self, volts: float) -> Operating:
        """Return the state of the LED pins at this BL_OUT, under the last step's drive."""
        if self._drive is None:
            return self.point
        key = (volts, *(node.volts for node in self._tied)) if self._tied else volts
        if (point := self._points.get(key)) is None:
            point = self._points[key] = self._strings.at(volts)
        return point

    def step(self, drive: Drive, dt: float, spare: float, exact: bool) -> None:
        """Move BL_OUT, and load VIN. `spare` is the current that the supply has left to give."""
        boost, out, vin = self.boost, self.boost.out, round(self.boost.vin.volts, 5)
        if drive is not self._drive:
            self._strings = Strings(self._groups, drive, out, self._leak)
            self._lit = any(sink.amps for sink in drive.sinks)
        if drive is not self._drive or self._tied:
            self._drive = drive
            self._points: dict[object, Operating] = {}
            self._demand = demand(self._groups, drive, out) if drive.boost and boost.switches else 0.0
        elif len(self._points) > 16:
            self._points = {}
        ovp = drive.ovp if boost.senses else INF
        if self._lit:
            out.lines.append(self._idle)
        self.switching = self._demand > vin > 1.0
        self.over_current, self.events, pump, aim = False, 0, None, out.volts
        if self.switching and (out is boost.vin or not boost.rectifies):
            self.over_current = True
            boost.vin.lines.append(drain(JAMMED_SHARE * drive.switch_limit))
        elif self.switching:
            pump, aim = self._pump(drive, vin, ovp, spare)
        elif not self._lit:
            aim = self._where_forced(dt)

        point = self.at(aim)
        for node, line in point.others:
            node.lines.append(line)
        if out is boost.vin:
            return
        out.lines += point.loads
        diode = source(vin - self.diode_volts, DIODE_OHMS, least=0.0)
        if boost.rectifies:
            out.lines.append(diode)
        if self.tripped or (pump and pump[0] > ovp):
            watts = self._hiccup(pump, dt, ovp, ovp - drive.ovp_hysteresis)
        else:
            if pump:
                out.lines.append(pump)
            out.run(dt, exact)
            watts = sum(t * v * amps_of(pump, v) for t, v in out.spans) / dt if pump else 0.0
            self.tripped = out.volts >= ovp
            self.events = int(self.tripped)
        if watts > 0:
            boost.vin.lines.append(drain(self._input_amps(watts, vin, drive.switch_hz)))
        if boost.rectifies:
            feed_through_diode(boost.vin, out, diode)

    def _where_forced(self, dt: float) -> float:
        """Return the voltage at which a string with a grounded pin stops a rising BL_OUT.

        At a lower voltage that string looks like no load, so the step cannot be solved from there.
        """
        out = self.boost.out

        def surplus(v: float) -> float:
            return sum(amps_of(line, v) for line in out.lines) - sum(self.at(v).amps.values())

        if (amps := sum(amps_of(line, out.volts) for line in out.lines)) < 1e-3:
            return out.volts
        reach = min(out.volts + amps * dt / out.farads, 60.0)
        if sum(self.at(reach).amps.values()) < 1e-3 or not surplus(reach) < 0 < surplus(out.volts):
            return out.volts
        return balance(surplus, out.volts, reach)

    def _efficiency_at(self, vin: float) -> float:
        return self._efficiency * max(1 - self.boost.lost_volts / vin, 0.1)

    def _with_ripple(self, vin: float, out: float, amps: float, hertz: float) -> float:
        """Return the efficiency at this input current, with an inductor that is too small.

        Guess: `boost.efficiency` covers every inductor that the datasheet allows. A smaller one adds to the
        mean square of the current, and what it adds is lost in `_RIPPLE_OHMS`.
        """
        efficiency = self._efficiency_at(vin)
        fitted, allowed = (
            _mean_square(amps, _half_ripple(vin, out, efficiency, hertz * henries))
            for henries in (self.henries, self._least_henries)
        )
        return efficiency * max(1 - _RIPPLE_OHMS * (fitted - allowed) / (vin * amps), 0.1)

    def _input_amps(self, watts: float, vin: float, hertz: float) -> float:
        amps = watts / (vin * self._efficiency_at(vin))
        if self.henries < self._least_henries:
            for _ in range(4):
                amps = watts / (vin * self._with_ripple(vin, max(self.boost.out.mean, 0.1), amps, hertz))
        return amps

    def _pump(self, drive: Drive, vin: float, ovp: float, spare: float) -> tuple[Line, float]:
        """Return the boost as a source, and the voltage that BL_OUT is heading for."""
        out, efficiency = self.boost.out, self._efficiency_at(vin)
        ohms = drive.switch_hz * self.henries

        def most(v: float) -> float:
            share, amps = efficiency, most_input_amps(drive.switch_limit, vin, v, efficiency, ohms)
            if self.henries < self._least_henries:
                share = self._with_ripple(vin, v, amps, drive.switch_hz)
                amps = most_input_amps(drive.switch_limit, vin, v, share, ohms)
            return amps * vin * share / v

        def load(v: float) -> float:
            return max(sum(self.at(v).amps.values()) - sum(amps_of(line, v) for line in out.lines), 0.0)

        target = min(self._demand, vin / (1 - _MOST_DUTY))
        aim = min(target, ovp)
        steady, ceiling = load(aim), most(aim)
        if steady > ceiling:
            aim = balance(lambda v: most(v) - load(v), 0.1, aim)
            steady, self.over_current = most(aim), True
            # Below that point the switch has current to spare, which lifts BL_OUT against a constant load.
            target, ceiling = aim + steady * _LOOP_OHMS, most(min(max(out.volts, vin), aim))
        # Guess: the soft start charges the capacitor only with what the supply can spare.
        charging = min(steady + out.farads * self._slew, max(1.02 * steady, spare * vin * efficiency / aim))
        pump = source(target, _LOOP_OHMS, 0.0, min(ceiling, charging))
        return pump, aim if out.volts < aim + 1e-3 or target > ovp else out.volts

    def _hiccup(self, pump: Line | None, dt: float, high: float, low: float) -> float:
        """Run with the comparator stopping and restarting the boost. Return the mean watts that it gave."""
        out = self.boost.out
        lines = out.open_step(dt)
        spans, v, left, joules = out.spans, out.volts, dt, 0.0
        last_trip: tuple[float, int, float] | None = None
        while left > 0:
            if self.tripped:
                if v > low:
                    v, out.slope, left = flow(v, out.farads, lines, left, spans, low, INF)
                self.tripped = v > low
                continue
            if v < high:
                first = len(spans)
                v, out.slope, left = flow(
                    v, out.farads, [*lines, pump] if pump else lines, left, spans, -INF, high
                )
                joules += sum(t * u * amps_of(pump, u) for t, u in spans[first:]) if pump else 0.0
            if v >= high:
                self.tripped, self.events = True, self.events + 1
                if last_trip and last_trip[0] > left:  # every later cycle is like the one just run
                    cycles, left = divmod(left, last_trip[0] - left)
                    spans += [(t * cycles, u) for t, u in spans[last_trip[1] :]]
                    joules += cycles * (joules - last_trip[2])
                    self.events += int(cycles)
                last_trip = left, len(spans), joules
        out.close_step(v, dt)
        if self.events:
            out.peak = max(v, high)
        return joules / dt
