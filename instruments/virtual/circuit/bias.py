"""The LCD bias supplies as a circuit: a boost, a linear regulator for VPOS and a charge pump for VNEG."""

from dataclasses import dataclass
from random import Random

from ..chips.base import Drive, Rail
from ..settings import Settings
from .backlight import DIODE_OHMS, JAMMED_SHARE, Boost, feed_through_diode
from .network import STRAY_FARADS, Line, Node, amps_of, drain, source

BODY_DIODE_VOLTS = 0.6
_VALLEY_LIMIT = 1.0  # A: LM36274 6.5
_LOOP_OHMS = 0.02
_SHORTED_VOLTS = 0.1
_OWN_AMPS = 12e-6  # guess: what a running output loads itself with
_PUMP_HZ = 1e6  # guess
_PUMP_SWITCH_OHMS = 1.0
_OWN_LOAD = {1: drain(_OWN_AMPS), -1: source(0.0, 1 / _OWN_AMPS, 0.0, _OWN_AMPS)}


@dataclass(frozen=True)
class Pump:
    """How the charge pump is wired."""

    runs: bool  # it has its flying capacitor's two joints, and a ground
    lost_volts: float
    jammed: bool  # an end of the flying capacitor is held by another net
    dragged: Node | None  # a supply that is bridged to C+, and so is switched between LCM_OUT and ground


class Output:
    """One rail. Voltages and currents are magnitudes here."""

    def __init__(self, sign: int, ripple: float, off_ohms: float, rng: Random) -> None:
        self.sign = sign
        self.amps = self.mean_amps = 0.0
        self.mean_ripple = 0.0  # over the last step, signed like the rail
        self._ripple, self._off_ohms = ripple, off_ohms
        self._phase = rng.random()
        self._lines: list[Line] = []

    def connect(self, node: Node, rail: Rail, ceiling: float, more_ohms: float) -> None:
        """Add the rail's regulator to its node, or its discharge resistance if it is off.

        The regulator is its set voltage behind its output resistance or, if that gives less, `ceiling` behind
        its dropout resistance.
        """
        self._lines = []
        if rail.volts is None:
            node.lines.append(source(0.0, rail.discharge_ohms or self._off_ohms))
            return
        (volts, ohms), (other, other_ohms) = sorted(
            [(rail.volts, rail.ohms), (max(ceiling, 0.0), rail.dropout_ohms + more_ohms)]
        )
        corner = min((other - volts) / (other_ohms - ohms), rail.limit) if other_ohms > ohms else rail.limit
        for start, slope, most in (
            (volts, ohms, corner),
            (volts - corner * ohms, other_ohms, rail.limit - corner),
        ):
            if most > 0:
                self._lines.append(
                    source(start, slope, 0.0, most) if self.sign > 0 else source(-start, slope, -most, 0.0)
                )
        node.lines += [*self._lines, _OWN_LOAD[self.sign]]

    def account(self, node: Node, rail: Rail, dt: float) -> None:
        self.amps = self.mean_amps = self.mean_ripple = 0.0
        for line in self._lines:
            self.amps += self.sign * amps_of(line, node.volts)
            self.mean_amps += self.sign * node.mean_amps(line)
        if self._ripple and 0 < self.amps < rail.limit and self.mean_amps > 0:
            # Each burst lifts the rail by the ripple, and the load takes it down again: a sawtooth.
            cycles = dt * self.mean_amps / (node.farads * self._ripple)
            start, self._phase = self._phase, (self._phase + cycles) % 1
            area = (self._phase * (1 - self._phase) - start * (1 - start)) / 2
            self.mean_ripple = self.sign * self._ripple * (area / cycles if cycles > 1e-9 else 0.5 - start)


class BiasSupplies:
    def __init__(self, settings: Settings, rng: Random) -> None:
        self._off_ohms = settings.value("rail.off_ohms")
        self._efficiency = settings.value("lcm.efficiency")
        ripple = settings.value("rail.ripple")
        self.vpos, self.vneg = (Output(sign, ripple, self._off_ohms, rng) for sign in (1, -1))
        # The chip's dropout is with the datasheet's 10 µF.
        fly = max(settings.value("fly.farads"), STRAY_FARADS)
        self._fly_ohms = max(1 / fly - 1 / 10e-6, 0.0) / _PUMP_HZ

    def rewire(self, boost: Boost, pump: Pump, vpos: Node, vneg: Node) -> None:
        self.boost, self._pump, self._nodes = boost, pump, (vpos, vneg)

    def step(self, drive: Drive, dt: float, spare: float, exact: bool) -> None:
        lcm, vin, pump = self.boost.out, self.boost.vin, self._pump
        if drive.lcm_out is None and not self.boost.rectifies:
            nodes = (lcm, *self._nodes)
            if not any(node.volts or node.lines for node in nodes):  # never charged: nothing to solve
                for node in nodes:
                    node.done = True
                return
        ceiling, pumping = round(lcm.volts, 4), drive.vneg.volts is not None
        lifted = ceiling - pump.lost_volts if pump.runs and not pump.jammed else 0.0
        outputs = [
            each
            for each in (
                (self.vpos, self._nodes[0], drive.vpos, ceiling, 0.0),
                (self.vneg, self._nodes[1], drive.vneg, lifted, self._fly_ohms),
            )
            if each[1] is not lcm and each[1] is not vin  # joined to its own input, a regulator has no say
        ]
        for output, node, rail, most, ohms in outputs:
            output.connect(node, rail, most, ohms)
        if pumping and pump.dragged:
            pump.dragged.lines.append(source(ceiling / 2, _PUMP_SWITCH_OHMS))
        mean = steady = drive.vneg.limit if pumping and pump.jammed else 0.0
        for output, node, rail, _, _ in outputs:
            if not node.done:
                node.run(dt, exact)
            output.account(node, rail, dt)
            mean += output.mean_amps
            steady += max(output.amps - node.farads * abs(node.slope), 0.0)
        if mean > 0:
            lcm.lines.append(drain(mean))
        self._boost(drive.lcm_out, steady, dt, spare, exact)

    def _boost(self, wanted: float | None, steady: float, dt: float, spare: float, exact: bool) -> None:
        boost, lcm, vin = self.boost, self.boost.out, round(self.boost.vin.volts, 5)
        running = wanted is not None and boost.switches and vin > 1.0
        if lcm is boost.vin:
            if running:
                lcm.lines.append(drain(JAMMED_SHARE * _VALLEY_LIMIT))
            return
        diode = source(vin - BODY_DIODE_VOLTS, DIODE_OHMS, least=0.0)
        if boost.rectifies:
            lcm.lines.append(diode)
        if wanted is None or not running:
            rest = max(diode[0], 0.0) if boost.rectifies else 0.0
            lcm.lines.append(source(rest, self._off_ohms, most=0.0))
            lcm.run(dt, exact)
        else:
            target = max(wanted, vin + 0.1)
            efficiency = self._efficiency * max(1 - boost.lost_volts / vin, 0.1)
            gain = vin * efficiency / target
            # Guess: the soft start charges the capacitors only with what the supply can spare.
            most = min(_VALLEY_LIMIT * gain, max(1.02 * steady + 2 * _OWN_AMPS, spare * gain))
            pump = source(target, _LOOP_OHMS, 0.0, most)
            lcm.lines += [pump, _OWN_LOAD[1]]
            lcm.run(dt, exact)
            # The chip's quiescent current already covers what its three outputs load themselves with.
            watts = (lcm.mean_amps(pump) - 3 * _OWN_AMPS) * lcm.mean
            if max(lcm.mean, lcm.volts) < _SHORTED_VOLTS:  # the inductor carries all that the short takes
                watts = lcm.mean_amps(pump) * vin * efficiency
            if watts > 0:
                boost.vin.lines.append(drain(watts / (vin * efficiency)))
        if boost.rectifies:
            feed_through_diode(boost.vin, lcm, diode)
