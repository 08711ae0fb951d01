"""Multimeter drivers. They read DC volts on a fixed range, with the shortest aperture that is good enough."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import ClassVar, NamedTuple

from ..errors import Refused, StationFault
from ..reading import Reading
from ..timeline import TIMING_PARTS
from ..transport import replies
from ..transport.dialects import Query
from .instrument import COMPLETE, Instrument

_OVERRANGE = 1.2
_FAST_NOISE_VOLTS = 20e-6  # an allowance for extra noise at apertures below one power-line cycle
# The fraction of mains hum that is left after whole cycles. The data sheets give 60 dB of rejection.
HUM_LEFT = 1e-3
WORST_HUM = 2e-3  # peak volts: the most that a bench is expected to have
_BUFFERED_NPLC = 0.2  # long enough for a few readings to span a ramp
_STAMP_SECONDS = 0.2e-3  # an allowance for the error of a time stamp


class Wanted(NamedTuple):
    """A reading of about `expect` volts, to `within` volts, over at least `least` mains cycles.

    Without `expect` a quick reading finds the range. Without `within` the aperture is one cycle.
    """

    expect: float | None
    within: float | None
    least: float = 0.0


class Sample(NamedTuple):
    seconds: Reading  # since the first sample
    volts: Reading


class Multimeter(Instrument):
    """The base of the meters' drivers. By default it asks for one reading in each message."""

    # By range: one-year accuracy with autozero, as fractions of (reading, range).
    ranges: ClassVar[dict[float, tuple[float, float]]]
    # By aperture in power-line cycles: RMS noise as a fraction of range. These are the 34461A's
    # resolution factors (Truevolt guide); the other models are assumed to be no worse.
    noise: ClassVar[dict[float, float]] = {0.02: 100e-6, 0.2: 10e-6, 1.0: 3e-6, 10.0: 1e-6}
    setup: ClassVar[tuple[str, ...]]
    headers: ClassVar[dict[str, str]] = {
        "range": ":SENS:VOLT:DC:RANG",
        "nplc": ":SENS:VOLT:DC:NPLC",
        "read": ":READ?",
        "delay": ":TRIG:DEL",
        "auto_delay": ":TRIG:DEL:AUTO",
    }
    joins_readings: ClassVar[bool] = False  # whether one message may hold several `read` queries
    has_trigger_delay: ClassVar[bool] = False  # whether `delay` can space such readings
    stamps_samples: ClassVar[bool] = False  # whether it overrides `samples`, with times that no link affects
    has_rear_terminals = True
    _may_be_on_ohms = False

    def configure(self) -> None:
        self.link.send(*self.setup, COMPLETE)
        if self.terminals:  # a front-panel button selects the terminals, so they can only be checked
            (in_use,) = self.link.send((":ROUT:TERM?", str))
            if not in_use.upper().startswith(self.terminals[:4].upper()):
                raise Refused(
                    f"{self.role} is not on its {self.terminals} terminals, which the station file names. "
                    "Press its front/rear button."
                )

    def detected_mains(self) -> float:
        """Return the mains frequency that the meter detected when it was switched on."""
        return float(self.link.send((":SYST:LFR?", replies.number))[0])

    def read(self, range_: float, nplc: float) -> float | None:
        """Take one reading, and return it in volts, or None for an overload."""
        return self._read_each([(range_, nplc)])[0]

    @property
    def _read_query(self) -> Query:
        return self.headers["read"], replies.reading

    def _for_volts(self, range_: float, nplc: float) -> dict[str, str]:
        settings = {self.headers["range"]: f"{range_:.9g}", self.headers["nplc"]: f"{nplc:.9g}"}
        return {**settings, self.headers["auto_delay"]: "ON"} if self.has_trigger_delay else settings

    def _read_each(self, choices: Sequence[tuple[float, float]]) -> list[float | None]:
        """Take a reading on each of these ranges and apertures, in one message."""
        self._back_to_volts()
        first, *later = (self._for_volts(*each) for each in choices)
        parts: list[str | Query] = [self._read_query]
        last = first
        for settings in later:
            for header in (each for each in settings if settings[each] != last[each]):
                # The first reading's setting must then be stated too, since the message may be sent twice.
                self._settings.pop(header, None)
                parts.append(f"{header} {settings[header]}")
            parts.append(self._read_query)
            last = settings
        volts = self.apply(first, *parts)
        self._settings.update(last)
        # Autozero takes a second aperture.
        self._charge_aperture(sum(2 * nplc / self.line_hz for _, nplc in choices))
        return volts

    def ohms(self) -> float:
        """Return a rough resistance in ohms, or infinity if it is beyond the 10 kΩ range.

        That range is used because its test current of 100 µA harms nothing.
        """
        self._may_be_on_ohms = True
        setup = (':SENS:FUNC "RES"', ":SENS:RES:RANG 10000", ":SENS:RES:NPLC 1")
        (ohms,) = self.link.send(*setup, (":READ?", replies.reading))
        self._back_to_volts()
        return math.inf if ohms is None else float(ohms)

    def _back_to_volts(self) -> None:
        if self._may_be_on_ohms:  # each function keeps its own settings
            self.link.send(':SENS:FUNC "VOLT:DC"', COMPLETE)
            self._may_be_on_ohms = False

    def voltage(self, expect: float | None, within: float | None, hum: float, least: float = 0.0) -> Reading:
        """Take the reading that `Wanted` describes, with `hum` peak volts of mains on the input."""
        if expect is None:
            expect = self.voltage(max(self.ranges), math.inf, hum).value
        choices = self._choices(expect, within, hum, least)
        return self._in_range(self.read(*choices[0]), choices, hum)

    def voltages(self, wanted: Sequence[Wanted], hum: float) -> Iterator[Reading]:
        """Yield these readings in turn. A meter that can do so takes them all at once, in one message."""
        left = list(wanted)
        choice_lists = [
            self._choices(volts, within, hum, least) for volts, within, least in left if volts is not None
        ]
        if self.joins_readings and len(choice_lists) == len(left):
            taken = self._read_each([choices[0] for choices in choice_lists])
            for choices, volts in zip(choice_lists, taken, strict=True):
                del left[0]
                yield self._in_range(volts, choices, hum)
                if volts is None:  # it was taken again, so the rest no longer follow it
                    break
        for expect, within, least in left:
            yield self.voltage(expect, within, hum, least)

    def _choices(
        self, expect: float, within: float | None, hum: float, least: float
    ) -> list[tuple[float, float]]:
        """Return the ranges that can hold `expect`, from the finest up, each with its aperture."""
        usable = [each for each in sorted(self.ranges) if 1.06 * abs(expect) <= each * _OVERRANGE]
        return [
            (each, self._aperture(expect, each, within, hum, least)) for each in usable or [max(self.ranges)]
        ]

    def _in_range(self, volts: float | None, choices: Sequence[tuple[float, float]], hum: float) -> Reading:
        """Return the reading that was taken with the first choice. After an overload, take it again."""
        if volts is not None:
            return self._reading(volts, *choices[0], hum)
        # The first range is tried twice, so that one spike does not force a coarser range.
        for choice in choices:
            if (volts := self.read(*choice)) is not None:
                if choice == choices[0]:
                    self.link.timeline.retry(self.link.name, "an overload that did not recur")
                return self._reading(volts, *choice, hum)
        raise StationFault(
            f"{self.link.name} is overloaded on its {max(self.ranges):g} V range: check its wiring"
        )

    def samples(self, expect: float, seconds: float, hum: float, message: float) -> list[Sample]:
        """Take two fast readings in one message, with a trigger delay of `seconds` between them.

        `message` is the time of a message that takes one fast reading. This one takes longer by the time
        between its readings, which is also bounded by the delay and by what one reading can add to that.
        """
        self._back_to_volts()
        choice, timeline = self._choices(expect, math.inf, hum, 0.0)[0], self.link.timeline
        settings, before, start = self._for_volts(*choice), dict(self._settings), timeline.now()
        delay = f"{self.headers['delay']} {seconds:.4f}"
        try:
            volts = self.apply(settings, self._read_query, delay, self._read_query)
            is_alike = self._settings == before  # no setting took time
        finally:
            self._settings.pop(self.headers["auto_delay"], None)  # a delay switches the automatic one off
        if (took := timeline.now() - start) < seconds:
            return self._discard_samples("it did not wait for its trigger delay")
        least, most = seconds + choice[1] / self.line_hz, seconds + message
        if is_alike and least <= (between := took - message) <= most:
            jitter = message / TIMING_PARTS
            least, most = max(least, between - jitter), min(most, between + jitter)
        times = Reading(0.0), Reading((least + most) / 2).with_bound("timing", (most - least) / 2)
        return self._as_samples(times, volts, choice, hum)

    def _as_samples(
        self, times: Sequence[Reading], volts: Sequence[float | None], choice: tuple[float, float], hum: float
    ) -> list[Sample]:
        """Return the samples that were taken on this range and aperture, or none if one was an overload."""
        self._charge_aperture(times[-1].value + 2 * choice[1] / self.line_hz)
        readings = [self._reading(each, *choice, hum) for each in volts if each is not None]
        if len(readings) < len(times):
            return self._discard_samples("an overload among its samples")
        return [Sample(*each) for each in zip(times, readings, strict=True)]

    def _discard_samples(self, why: str) -> list[Sample]:
        """Record a retry for this reason, and return no samples."""
        self.link.timeline.retry(self.link.name, why)
        return []

    def _aperture(
        self, expect: float, range_: float, within: float | None, hum: float, least: float
    ) -> float:
        """Return the shortest aperture that meets `within`, or that is nearly as good as the longest.

        A longer aperture averages out noise but not the meter's accuracy error, so it may gain little.
        """
        if within is None and least <= 1:
            return 1.0
        apertures = [nplc for nplc in self.noise if nplc >= least] or [max(self.noise)]
        if within is None or within == math.inf:  # a fast reading, as most readings are
            return min(apertures)
        spread = {nplc: self._reading(expect, range_, nplc, hum).uncertainty for nplc in apertures}
        return min(nplc for nplc in spread if spread[nplc] <= max(within, 1.05 * min(spread.values())))

    def _reading(self, volts: float, range_: float, nplc: float, hum: float) -> Reading:
        of_reading, of_range = self.ranges[range_]
        noise = self.noise[nplc] * range_ + (_FAST_NOISE_VOLTS if nplc < 1 else 0.0)
        return (
            Reading(volts, "V", self.model, range_)
            .with_bound("DMM accuracy", of_reading * abs(volts) + of_range * range_, range_)
            .with_sigma("DMM noise", noise)
            .with_sigma("mains hum", hum / math.sqrt(2) * (1.0 if nplc < 1 else HUM_LEFT))
            .exposed_to(max(hum, WORST_HUM) if nplc < 1 else 0.0)
        )


class Keysight34461A(Multimeter):
    models = ("34461A",)
    joins_readings = has_trigger_delay = True
    ranges: ClassVar = {0.1: (50e-6, 35e-6), 1.0: (40e-6, 7e-6), 10.0: (35e-6, 5e-6), 100.0: (45e-6, 6e-6)}
    setup = (
        ':SENS:FUNC "VOLT"',
        ":SENS:VOLT:DC:RANG:AUTO OFF",
        ":SENS:VOLT:DC:ZERO:AUTO ON",
        ":SENS:VOLT:DC:IMP:AUTO ON",
    )


class Keysight34465A(Keysight34461A):
    models = ("34465A",)
    ranges: ClassVar = {0.1: (50e-6, 35e-6), 1.0: (35e-6, 4e-6), 10.0: (30e-6, 4e-6), 100.0: (40e-6, 6e-6)}


class DMM6500(Multimeter):
    models = ("DMM6500",)
    switchable_language = joins_readings = stamps_samples = True
    ranges: ClassVar = {0.1: (30e-6, 35e-6), 1.0: (25e-6, 6e-6), 10.0: (25e-6, 5e-6), 100.0: (40e-6, 6e-6)}
    setup = (':SENS:FUNC "VOLT:DC"', ":SENS:VOLT:RANG:AUTO 0", ":SENS:VOLT:AZER 1", ":SENS:VOLT:INP AUTO")

    def _for_volts(self, range_: float, nplc: float) -> dict[str, str]:
        return {**super()._for_volts(range_, nplc), ":SENS:COUN": "1"}

    def samples(self, expect: float, seconds: float, hum: float, message: float) -> list[Sample]:
        """Fill the buffer for about `seconds`, and fetch the readings with their time stamps.

        The commands are from the Reference Manual of its sibling, the DMM7510 (6-11, 6-121 and 6-155).
        """
        self._back_to_volts()
        choice = self._choices(expect, math.inf, hum, _BUFFERED_NPLC)[0]
        aperture = choice[1] / self.line_hz
        count = 1 + round(seconds / (2 * aperture))  # autozero takes a second aperture
        fetch = f':TRAC:DATA? 1,{count},"defbuffer1",REL,READ', partial(_numbers, 2 * count)
        settings = {**self._for_volts(*choice), ":SENS:COUN": count}
        held, found = self.apply(settings, ":TRAC:CLE", ":TRAC:TRIG", (":TRAC:ACT?", replies.number), fetch)
        if held != count:
            return self._discard_samples("its buffer held older readings")
        times = [Reading(each - found[0]).with_bound("timing", _STAMP_SECONDS) for each in found[::2]]
        return self._as_samples(times, found[1::2], choice, hum)


def _numbers(count: int, text: str) -> list[float | None]:
    """Parse times and readings in turn. Only a reading may be an overload."""
    fields = text.split(",")
    if len(fields) != count:
        raise replies.Garbled(f"{text[:60]!r} is not {count} numbers")
    return [(replies.reading if index % 2 else replies.number)(each) for index, each in enumerate(fields)]
