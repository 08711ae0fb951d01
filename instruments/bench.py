"""The bench as the built-in steps see it: named nets to measure, power, force and break."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from .chips.port import ChipPort
from .drivers.dmm import WORST_HUM
from .errors import Refused, StationFault, Unequipped
from .leads import Expected
from .rack import Rack
from .reading import Reading
from .wiring import NETS, OUTPUT_PINS

_K = TypeVar("_K")
_T = TypeVar("_T")

_SHORT_BELOW_VOLTS = 20.0  # a short relay puts BL_OUT on an LED pin
_SHUNT_WARMING = 100e-6  # an allowance: 5 ppm/K over 20 K, of the room and its own 90 mW
_CONTACT_OHMS = 3.0  # a worn relay, with the leads and the probe
_DIODE_DROP = 0.1  # BL_OUT rests at least this far under VIN
_BLEED_DEADLINE = 1.0  # ten time constants of the largest capacitor that a product may state


class BenchDriver:
    """Nets are `vin`, `bl_out`, `lcm_out`, `vpos`, `vneg` and the pins `led1` to `led4`.

    A set-point past the chip's absolute maximum or an instrument's envelope raises `Refused`.
    """

    def __init__(
        self, rack: Rack, absolute_maximum: Mapping[str, tuple[float, float]], pwm_hertz: float
    ) -> None:
        self.rack = rack
        self.timeline = rack.timeline
        self.bus = rack.adapter
        self._absolute_maximum = absolute_maximum
        self._pwm_hertz = pwm_hertz
        self.vin: float | None = None
        self.hum = max(rack.wiring.hum, WORST_HUM)  # peak volts at the meter, until someone measures it

    def port(self, *, hwen_tied: bool = False) -> ChipPort:
        """All that a chip's driver needs of the bench."""
        set_hwen = None if hwen_tied else partial(self.set_pin, "hwen")
        return ChipPort(bus=self.bus, timeline=self.timeline, set_hwen=set_hwen)

    def wait(self, seconds: float) -> None:
        self.timeline.wait(seconds)

    def voltage(
        self, net: str, *, expect: float | None = None, within: float | None = None, cycles: float = 0.0
    ) -> Reading:
        """Measure a net. `expect` picks the range, and `within` an aperture of at least `cycles`."""
        reading = self.measure(net, expect, within, cycles)
        return reading.with_bound("relay offset", self.rack.wiring.relay_offset, net)

    def fast_voltage(self, net: str, expect: float) -> Reading:
        """The quickest reading that the meter can give."""
        return self.voltage(net, expect=expect, within=math.inf)

    def led_current(
        self, string: int, *, expect: float | None = None, within: float | None = None, cycles: float = 0.0
    ) -> Reading:
        """Measure the current in a string, numbered from 1."""
        if f"shunt{string}" in NETS["relays.mux"] and not self.rack.leads:
            _wired(self.rack.wiring.mux, "relays.mux", f"shunt{string}")
        shunt = _lookup(self.rack.wiring.shunts, string, "shunt for string")
        volts = self.measure(
            f"shunt{string}",
            None if expect is None else expect * shunt.ohms,
            None if within is None else within * shunt.ohms,
            cycles,
        )
        volts = (volts - shunt.offset).with_sigma("relay offset", shunt.offset_sigma, string)
        ohms = Reading(shunt.ohms).with_sigma("shunt", shunt.ohms_sigma, string)
        return (volts / ohms.with_bound("shunt warming", _SHUNT_WARMING * shunt.ohms, string)).in_unit("A")

    def measure(self, net: str, expect: float | None, within: float | None, cycles: float = 0.0) -> Reading:
        """A multiplexer channel's volts as the meter reads them, with no allowance for the relay."""
        self._reach(net)
        self.timeline.settle()
        return self.rack.dmm.voltage(expect, within, self.hum, cycles)

    def ohms(self, net: str) -> float:
        """From a dark net to ground."""
        self._reach(net)
        self.timeline.settle()
        return self.rack.dmm.ohms()

    def _reach(self, net: str) -> None:
        rack = self.rack
        if rack.leads is None:
            self._select(_wired(rack.wiring.mux, "relays.mux", net))
            return
        _lookup(dict.fromkeys(NETS["relays.mux"]), net, "net")
        expected = Expected.of(net, self.vin or 0.0, rack.wiring.shunts[1].ohms)
        rack.leads.go_to(net, expected, lambda: rack.dmm.voltage(None, None, rack.wiring.hum).value)

    def _select(self, channel: int | None) -> None:
        switch = self.rack.switch
        others = switch.closed.intersection(self.rack.wiring.mux.values()) - {channel}
        switch.move(opening=others, closing={channel} - switch.closed if channel else ())

    def set_supply(self, volts: float, limit: float) -> None:
        """Put `volts` on VIN, limited to `limit` amperes."""
        before = self.vin or 0.0
        self.slew_supply(volts, limit)
        # The time to charge 30 µF, which is three times the datasheets' input capacitor.
        self.timeline.hold(min(30e-6 * abs(volts - before) / limit, 1.0))

    def slew_supply(self, volts: float, limit: float) -> None:
        """The same, for a caller that watches VIN get there."""
        self.check_maximum("vin", volts)
        if limit > (rated := self.rack.wiring.site_amps):
            raise Refused(
                f"a site's relays are rated {rated:g} A, so the supply's limit cannot be {limit:g} A"
            )
        supply = self.rack.supply
        supply.program(volts, limit, ceiling=self._absolute_maximum["vin"][1])
        if self.vin is None:
            self.rack.switch.move(opening=self.rack.switch.closed & {self.rack.wiring.bleeder})
            supply.switch(True)
        self.vin = volts

    def supply_current(self, *, quick: bool = False) -> Reading:
        """The current into VIN, on the range that the supply's limit calls for."""
        self._select(None)  # the meter's 10 MΩ would add 0.35 µA
        if self.rack.leads and not quick:
            self.rack.leads.unload_vin()
        self.timeline.settle()
        return self.rack.supply.current(0.1 if quick else 1.0)

    def set_pin(self, name: str, high: bool) -> None:
        """Drive `hwen`, `lcm_en1` or `lcm_en2`."""
        _lookup(dict.fromkeys(OUTPUT_PINS), name, "output pin")
        self.rack.adapter.set_pins({_wired(self.rack.wiring.pins, "pins", name): high})

    @contextmanager
    def raised(self, names: Collection[str]) -> Iterator[None]:
        """Hold high those of these logic pins that the bench drives."""
        pins, generator = self.rack.wiring.pins, self.rack.pwm if "pwm" in names else None
        wired = [pins[name] for name in names if name in pins and not (generator and name == "pwm")]
        self.rack.adapter.set_pins(dict.fromkeys(wired, True))
        if generator:
            generator.pulse(1, self._pwm_hertz, self.rack.wiring.logic_volts)
        yield
        self.rack.adapter.set_pins(dict.fromkeys(wired, False))
        if generator:
            generator.pulse(0, self._pwm_hertz, self.rack.wiring.logic_volts)

    def read_pin(self, name: str) -> bool:
        """The level of a pin, such as `intn`."""
        self.timeline.settle()
        return self.rack.adapter.read_pin(_wired(self.rack.wiring.pins, "pins", name))

    def set_pwm(self, duty: float, hertz: float | None = None) -> None:
        """Drive the PWM pin high for this fraction of the time. 0 and 1 need no generator."""
        if not 0 <= duty <= 1:
            raise Refused(f"a duty cycle is a fraction from 0 to 1, not {duty:g}")
        if self.rack.pwm:
            self.rack.pwm.pulse(duty, hertz or self._pwm_hertz, self.rack.wiring.logic_volts)
        elif duty in (0, 1):
            self.set_pin("pwm", duty == 1)
        else:
            raise Unequipped("this bench has no PWM source: add [instruments.pwm] to the station file")
        self.timeline.hold(0.01)  # start-up from PWM takes up to 5 ms, and a step 2 ms more

    @contextmanager
    def force(self, net: str, limit: float, ceiling: float) -> Iterator["Force"]:
        """Connect the force SMU to a net at its present voltage. It may then go as far as `ceiling`."""
        rack = self.rack
        smu, relay = rack.force, _wired(rack.wiring.force, "relays.force", net)
        if rack.switch.closed.intersection(rack.wiring.force.values()):
            raise Refused("the force SMU is already connected to a net")
        self.check_maximum(net, ceiling)
        start = self.voltage(net, expect=ceiling, within=0.05).value
        if (
            net == "bl_out" and self.vin and start < self.vin - 1
        ):  # if the reading is wrong, the diode conducts
            start = self.vin
        self.check_maximum(net, start)
        reach = max(abs(ceiling), abs(start))
        smu.program(start, limit, reach)
        rack.switch.move(closing=[relay])
        try:
            rack.force.switch(True)
            yield Force(self, net, reach, start)
        finally:
            rack.force.switch(False)
            rack.switch.move(opening=[relay])

    @contextmanager
    def load(self, rail: str, amps: float) -> Iterator["Force"]:
        """Draw `amps` from `vpos` or `vneg`.

        The SMU pulls towards a voltage of the rail's own polarity with `amps` as its limit. As a
        current sink it would drive a collapsed rail through zero.
        """
        sign = _lookup({"vpos": 1, "vneg": -1}, rail, "rail")
        with self.force(rail, amps, sign * 6.5) as force:
            force.pull(amps)
            yield force

    @contextmanager
    def open_string(self, string: int) -> Iterator[None]:
        """Break a string."""
        with self.relay(_wired(self.rack.wiring.open, "relays.open", f"led{string}")):
            yield

    @contextmanager
    def short_string(self, string: int) -> Iterator[None]:
        """Join BL_OUT to an LED pin. Switch the boost off first."""
        relay = _wired(self.rack.wiring.short, "relays.short", f"led{string}")
        self.discharge(_SHORT_BELOW_VOLTS)
        with self.relay(relay):
            yield

    def discharge(self, below: float) -> None:
        """Bleed BL_OUT, with the boost off, until it measures less than `below` volts."""

        def is_low() -> bool:
            return self.voltage("bl_out", expect=45.0, within=0.1).value < below

        if self.rack.wiring.bleeder in self.rack.switch.closed:
            if self.timeline.until(is_low, _BLEED_DEADLINE, "BL_OUT to discharge"):
                return
        elif is_low():
            return
        with self.relay(self.rack.wiring.bleeder):
            self.timeline.until(is_low, _BLEED_DEADLINE, "BL_OUT to discharge")
        if not is_low():  # a running boost can sag under the bleeder, and recover without it
            raise Refused(f"BL_OUT stays above {below:g} V: the boost is running, or the bleeder is broken")

    def restore(self, volts: float, limit: float) -> None:
        """Undo what a user's step may have left set."""
        self.set_supply(volts, limit)
        if self.rack.pwm:
            self.rack.pwm.switch_off()
        self.rack.lower_pins()

    def check_health(self) -> None:
        """Raise if the station itself could explain a bad measurement."""
        self.rack.check_health()
        self.check_vin()

    def check_vin(self) -> None:
        """Raise unless the meter sees the supply's voltage."""
        if self.vin is not None and not self.rack.supply.is_limiting():
            volts = self.voltage("vin", expect=6.0, within=0.01).value
            if abs(volts - self.vin) > 0.1:
                raise StationFault(
                    f"VIN is set to {self.vin:g} V but reads {volts:.2f} V: check the supply's leads, the "
                    "meter's leads and the multiplexer"
                )

    @contextmanager
    def relay(self, relay: int | None) -> Iterator[None]:
        """Hold an actuator closed."""
        if relay is None:
            raise Unequipped("this bench has no switch")
        self.rack.switch.move(closing=[relay])
        try:
            yield
        finally:
            self.rack.switch.move(opening=[relay])

    def check_maximum(self, net: str, volts: float) -> None:
        low, high = _lookup(self._absolute_maximum, net.rstrip("1234"), "absolute maximum on this chip for")
        if not low <= volts <= high:
            raise Refused(
                f"{volts:g} V on {net} is beyond the chip's absolute maximum, {low:g} to {high:g} V"
            )


class Force:
    """The force SMU while it is connected to a net."""

    def __init__(self, bench: BenchDriver, net: str, ceiling: float, volts: float) -> None:
        self._bench = bench
        self._smu = bench.rack.force
        self._net = net
        self._ceiling = ceiling
        self._volts = volts

    def set(self, volts: float, limit: float | None = None) -> None:
        self._bench.check_maximum(self._net, volts)
        if abs(volts) > self._ceiling:
            raise Refused(f"{volts:g} V is beyond the ceiling of {self._ceiling:g} V given for {self._net}")
        if self._net in ("bl_out", "lcm_out") and volts < (self._bench.vin or 0.0) - _DIODE_DROP:
            raise Refused(f"{self._net} may not be pulled below VIN: the boost diode would conduct")
        if limit is None:
            self._smu.set_level(volts)
        else:
            self._smu.program(volts, limit, self._ceiling)
        self._volts = volts
        self._bench.timeline.hold(0.001)

    def pull(self, amps: float) -> None:
        """Load a rail: pull it towards 3 V, less the drop in the SMU's series resistor."""
        volts = max(3.0 - amps * self._bench.rack.wiring.force_series_ohms, 0.5)
        self.set(math.copysign(volts, -1 if self._net == "vneg" else 1), amps)

    def current(self, *, quick: bool = False) -> Reading:
        """The current from the SMU into the net."""
        self._bench.timeline.settle()
        return self._smu.current(0.1 if quick else 1.0)

    def is_limiting(self) -> bool:
        self._bench.timeline.settle()
        return self._smu.is_limiting()

    def arrive(self, seconds: float) -> bool:
        """Wait until the SMU has left its limit, as it does when the net has reached its level."""
        return self._bench.timeline.until(lambda: not self._smu.is_limiting(), seconds, "the force SMU")

    def confirm(self, current: Reading | None = None) -> None:
        """Raise unless the meter sees what the SMU puts on the net, as it must whatever the board does."""
        seen = self._bench.voltage(self._net, expect=self._ceiling, within=0.03).value
        ohms = self._bench.rack.wiring.force_series_ohms + _CONTACT_OHMS
        drop = abs((current or self.current(quick=True)).value) * ohms
        if abs(seen - self._volts) > drop + 0.05 + 0.005 * self._ceiling and not self.is_limiting():
            raise StationFault(
                f"the force SMU puts {self._volts:.2f} V on {self._net}, but the meter reads {seen:.2f} V: "
                "check that net's force relay and multiplexer channel"
            )


def _wired(wired: Mapping[str, int], table: str, name: str) -> int:
    if name not in NETS[table]:
        raise Refused(f"there is no {name!r} in [{table}]; it takes: {', '.join(NETS[table])}")
    if name not in wired:
        raise Unequipped(f"this bench has no {name} under [{table}] in its station file")
    return wired[name]


def _lookup(table: Mapping[_K, _T], key: _K, what: str) -> _T:
    if key not in table:
        raise Refused(f"there is no {what} {key!r}; there are: {', '.join(map(str, table))}")
    return table[key]
