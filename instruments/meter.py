"""Measuring a board's nets by name: the meter, behind the multiplexer or on clip leads."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace

from .drivers.dmm import HUM_LEFT, WORST_HUM, Sample, Wanted
from .errors import Refused
from .rack import Rack
from .reading import Reading
from .timeline import TIMING_PARTS
from .wiring import NETS, look_up, wired_to

# An allowance of 5 ppm/K over 20 K of warming, from the room and from the shunt's own 90 mW.
_SHUNT_WARMING = 100e-6
# Expecting this many volts selects a range that holds any net. Its 10 MΩ also pulls down a floating pin.
_WIDE_RANGE_VOLTS = 30.0
_MOST_OHMS = 10_000.0  # the range of the ohmmeter
_PICKUP = 2.0  # peak volts of mains on a net that floats: the most that the steps are proven for
_EXTRA_SETTLING = 0.02  # seconds after each change, for slow readings: ten times what a converter takes
# Seconds. Where a reading takes longer than this, the message says too little of when its samples were taken.
_QUICK_LINK = 0.012
_TIMED_WITHIN = 0.05  # the share of their span to which the times of samples should be known


@dataclass(frozen=True)
class Reader:
    """One way of reading a net. Each call takes a reading."""

    meter: "NetMeter"
    net: str
    wanted: Wanted
    convert: Callable[[Reading], Reading]  # from the volts that the meter reads

    def __call__(self) -> Reading:
        return next(self.meter.read([self]))

    def then(self, convert: Callable[[Reading], Reading]) -> "Reader":
        """Return a reader that passes each of this one's readings through `convert`."""
        return replace(self, convert=lambda volts: convert(self.convert(volts)))


def in_turn(*reads: Callable[[], Reading]) -> Iterator[Reading]:
    """Yield a reading from each. Readers of one net share a message, and others wait for their turn."""
    readers = [each for each in reads if isinstance(each, Reader)]
    if len(readers) == len(reads) and len({each.net for each in readers}) == 1:
        return readers[0].meter.read(readers)
    return (read() for read in reads)


class NetMeter:
    """The measuring half of `BenchDriver`. It drives nothing."""

    def __init__(self, rack: Rack, *, has_shunts: bool) -> None:
        self._rack = rack
        self.timeline = rack.timeline
        self._has_shunts = has_shunts
        rack.vin = None
        self.least_cycles = 0.0  # the shortest aperture allowed
        self._reading_seconds = math.inf  # the least that a message with one reading has taken
        self.set_hum(WORST_HUM)  # until a step has measured it

    @property
    def vin(self) -> float | None:
        """The supply's level, once it is on."""
        return self._rack.vin

    @vin.setter
    def vin(self, volts: float | None) -> None:
        self._rack.vin = volts

    @property
    def has_clip_leads(self) -> bool:
        """Whether a person moves the meter's leads, because there is no switch."""
        return self._rack.leads is not None

    @property
    def mains_hz(self) -> float:
        return self._rack.dmm.line_hz

    @property
    def is_kelvin(self) -> bool:
        """Whether the meter sees the board itself, and not the drop across a probe or the ground return."""
        return self._rack.wiring.kelvin or self.has_clip_leads

    @property
    def max_contact_ohms(self) -> float:
        return self._rack.wiring.max_contact_ohms

    def shunt_ohms(self, string: int) -> float:
        return self._rack.wiring.shunts[string].ohms

    def can_measure(self, net: str) -> bool:
        return net in self._rack.meter_router.nets

    def set_hum(self, peak_volts: float) -> None:
        """Choose later apertures for this much hum, or for the station file's figure if that is more."""
        self._hum = max(self._rack.wiring.hum, peak_volts)

    @contextmanager
    def tuned(self, settle: float, cycles: float) -> Iterator[None]:
        """In the block, wait `settle` seconds more after each change, and read for `cycles` or longer."""
        before = self.timeline.extra_settling, self.least_cycles
        self.timeline.extra_settling, self.least_cycles = settle, cycles
        try:
            yield
        finally:
            self.timeline.extra_settling, self.least_cycles = before

    def reading_slowly(self) -> AbstractContextManager[None]:
        """Make every reading in the block last whole mains cycles, after longer settling."""
        return self.tuned(self.timeline.extra_settling + _EXTRA_SETTLING, max(self.least_cycles, 1.0))

    def reading_fast(self) -> AbstractContextManager[None]:
        """Allow fast readings in the block, for a method that times something or must stay brief."""
        return self.tuned(0.0, 0.0)

    @property
    def is_slow(self) -> bool:
        """Whether every reading lasts whole mains cycles."""
        return self.least_cycles >= 1

    def reader(
        self, net: str, *, expect: float | None = None, within: float | None = None, cycles: float = 0.0
    ) -> Reader:
        """Return a reader of a net to `within` volts, over at least `cycles` mains cycles.

        `expect` picks the range.
        """
        offset = self._rack.wiring.relay_offset
        return Reader(
            self,
            net,
            Wanted(expect, within, cycles),
            lambda volts: volts.with_bound("relay offset", offset, net),
        )

    def fast_reader(self, net: str, expect: float = _WIDE_RANGE_VOLTS) -> Reader:
        """Return the fastest reader of a net. Its readings are too short to reject hum or ripple."""
        return self.reader(net, expect=expect, within=math.inf)

    def high_reader(self, net: str, *, within: float | None = None, cycles: float = 0.0) -> Reader:
        """Return a reader for a net that may be anywhere up to the boost's highest voltage."""
        return self.reader(net, expect=_WIDE_RANGE_VOLTS, within=within, cycles=cycles)

    def voltage(
        self, net: str, *, expect: float | None = None, within: float | None = None, cycles: float = 0.0
    ) -> Reading:
        return self.reader(net, expect=expect, within=within, cycles=cycles)()

    def fast_voltage(self, net: str, expect: float = _WIDE_RANGE_VOLTS) -> Reading:
        return self.fast_reader(net, expect)()

    def high_voltage(self, net: str, *, within: float | None = None, cycles: float = 0.0) -> Reading:
        return self.high_reader(net, within=within, cycles=cycles)()

    def floating_voltage(self, net: str) -> Reading:
        """Read a net that may float. It then picks up volts of mains, which a whole cycle mostly rejects."""
        return self.high_voltage(net, cycles=1).with_sigma("mains pickup", HUM_LEFT * _PICKUP / math.sqrt(2))

    def led_current(
        self, string: int, *, expect: float | None = None, within: float | None = None, cycles: float = 0.0
    ) -> Reading:
        return self.current_reader(string, expect=expect, within=within, cycles=cycles)()

    def current_reader(
        self, string: int, *, expect: float | None = None, within: float | None = None, cycles: float = 0.0
    ) -> Reader:
        """Return a reader of the current in a string, numbered from 1."""
        if not self._has_shunts:
            raise Refused(
                f"this board has its own LEDs, so string {string} has no shunt to read its current in. "
                "Measure VIN's current, or feed the pin from the force SMU as the led_current step does."
            )
        if f"shunt{string}" in NETS["relays.mux"] and not self._rack.leads:
            wired_to(self._rack.wiring.mux, "relays.mux", f"shunt{string}")
        shunt = look_up(self._rack.wiring.shunts, string, "shunt for string")

        def to_amps(volts: Reading) -> Reading:
            volts = (volts - shunt.offset).with_sigma("relay offset", shunt.offset_sigma, string)
            ohms = Reading(shunt.ohms).with_sigma("shunt", shunt.ohms_sigma, string)
            amps = volts / ohms.with_bound("shunt warming", _SHUNT_WARMING * shunt.ohms, string)
            return self.timeline.transcript.name_reading(f"led{string}.current", amps.in_unit("A"))

        expect, within = (None if amps is None else amps * shunt.ohms for amps in (expect, within))
        return Reader(self, f"shunt{string}", Wanted(expect, within, cycles), to_amps)

    def measure(self, net: str, expect: float | None, within: float | None, cycles: float = 0.0) -> Reading:
        """Return a multiplexer channel's volts as the meter reads them, with no allowance for the relay."""
        return Reader(self, net, Wanted(expect, within, cycles), lambda volts: volts)()

    def read(self, readers: Sequence[Reader]) -> Iterator[Reading]:
        """Yield a reading from each of these readers of one net, in one message if the meter can do that."""
        net, timeline = readers[0].net, self.timeline
        self._rack.meter_router.connect(net)
        timeline.settle()
        wanted = [each.wanted._replace(least=max(each.wanted.least, self.least_cycles)) for each in readers]
        start = timeline.now()
        for reader, volts in zip(readers, self._rack.dmm.voltages(wanted, self._hum), strict=True):
            if len(readers) == 1:
                self._reading_seconds = min(self._reading_seconds, timeline.now() - start)
            yield reader.convert(timeline.transcript.name_reading(net, volts))

    @property
    def times_samples(self) -> bool:
        """Whether the meter can take a series of readings by itself, and their times will be well known."""
        dmm = self._rack.dmm
        return dmm.stamps_samples or (dmm.has_trigger_delay and self._reading_seconds < _QUICK_LINK)

    def samples(self, net: str, expect: float, seconds: float) -> list[Sample]:
        """Return fast readings of a net over about `seconds` or more, from a meter that `times_samples`."""
        self._rack.meter_router.connect(net)
        self.timeline.settle()
        dmm = self._rack.dmm
        if not dmm.stamps_samples:
            seconds = max(seconds, self._reading_seconds / TIMING_PARTS / _TIMED_WITHIN)
        samples = dmm.samples(expect, seconds, self._hum, self._reading_seconds)
        if samples:
            self.timeline.transcript.name_reading(net, samples[-1].volts)
        return samples

    def ohms(self, net: str) -> Reading:
        """Measure the resistance from an unpowered net to ground. An open one reads as full scale."""
        self._rack.meter_router.connect(net)
        self.timeline.settle()
        ohms = Reading(min(self._rack.dmm.ohms(), _MOST_OHMS), "Ohm", self._rack.dmm.model)
        return self.timeline.transcript.name_reading(net, ohms)

    def lift_clip_leads(self) -> None:
        """Have the person take the meter's lead off the board, if it could be loading VIN."""
        if self._rack.leads:
            self._rack.leads.disconnect()
