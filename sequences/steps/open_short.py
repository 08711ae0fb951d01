"""The chip notices a string that the fixture opens or shorts, and recovers."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial

from instruments import StationFault
from instruments.chips.chip import Detect, Lighting

from ..limits import Limit, check
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .bridges import ANY_PIN
from .led_current import overdrive
from .measuring import NO_EVENT, PATIENCE, settled
from .ovp import ovp_thresholds
from .strings import check_room, continuity, own_leds

_BLEEDER_OHMS = 1000.0
_DETECT_SECONDS = 0.004  # LM36923H 7.4.5.1.5; the other chips' filters are about 1 ms
# An LM3627x needs three OVP events, and between two of them BL_OUT must fall by the hysteresis.
_UNLOADED_DEADLINE = 30.0


def _can_bleed(product: Product) -> bool:
    """Whether the boost can carry the bleeder beside a string, all the way up to OVP."""
    amps = product.driver.detect_amps
    at_ovp, lit = product.ovp_window(product.ovp_for(amps))[1], product.string_volts(amps)
    watts = max(at_ovp**2 / _BLEEDER_OHMS, lit**2 / _BLEEDER_OHMS + lit * amps)
    return watts <= product.boost_watts(product.vin)


def _bleeding(test: Trial) -> AbstractContextManager[None]:
    """The bleeder makes BL_OUT follow the boost at once, whatever its capacitor."""
    return test.bench.relay(test.bench.rack.wiring.bleeder) if _can_bleed(test.product) else nullcontext()


class _String:
    """One string lit alone. Its state is read from BL_OUT, so the multiplexer never moves."""

    def __init__(self, test: Trial, number: int) -> None:
        self.test, self.number, self.amps = test, number, test.chip.detect_amps
        self.start_seconds = 0.0  # the longest that it has taken to light

    def arm(self, detect: Detect) -> None:
        chip, ovp = self.test.chip, self.test.product.ovp_for(self.amps)
        chip.clear_faults()
        chip.light(Lighting([self.number], chip.level_near(self.amps), ovp, detect=detect))

    def bl_out(self) -> float:
        return self.test.bench.fast_voltage("bl_out", ANY_PIN).value

    def lights(self, detect: Detect) -> bool:
        product, bench = self.test.product, self.test.bench
        start = bench.timeline.now()
        self.arm(detect)
        span = product.least_string_volts, product.string_volts(self.amps) + 0.3
        look = partial(bench.fast_voltage, "bl_out", ANY_PIN)
        is_lit = span[0] < settled(bench, "BL_OUT", look, look, span).value < span[1] + 0.2
        if is_lit and not _can_bleed(product):  # BL_OUT may only be resting on its capacitor
            is_lit = bench.timeline.until(self.conducts, PATIENCE, f"LED{self.number} to light")
        self.start_seconds = max(self.start_seconds, bench.timeline.now() - start)
        if not is_lit:
            check_room(self.test, self.number, self.amps)
        return is_lit

    def reports(self, fault: Detect) -> bool:
        return self.test.chip.detected("short" if fault == "short" else "open", self.number)

    def is_healthy(self, fault: Detect) -> bool:
        """Lit, and with nothing reported."""
        is_lit = self.lights(fault)
        if fault == "short" and not self.test.chip.has_short_flag:
            return is_lit
        self.test.bench.wait(_DETECT_SECONDS)
        return is_lit and not self.reports(fault)

    def conducts(self) -> bool:
        current = self.test.bench.led_current(self.number, expect=self.amps, within=0.02 * self.amps)
        return current.value > 0.1 * self.amps

    def awaits_open(self, seen: Callable[[], bool]) -> bool:
        """The bleeder hurries a chip that counts OVP events, but could hide them from one that samples."""
        bench = self.test.bench
        if _can_bleed(self.test.product) and bench.timeline.until(seen, PATIENCE, "an open flag"):
            return True
        bleeder = bench.rack.switch.closed & {bench.rack.wiring.bleeder}
        bench.rack.switch.move(opening=bleeder)
        is_reported = partial(self.reports, "open")
        if not (is_seen := bench.timeline.until(is_reported, PATIENCE, "an open flag")):
            self.confirm_open()
            is_seen = bench.timeline.until(is_reported, _UNLOADED_DEADLINE, "an open flag")
        bench.rack.switch.move(closing=bleeder)
        return is_seen

    def confirm_open(self) -> None:
        if self.conducts():
            raise StationFault(f"the open relay of string {self.number} did not break it")


def _limits(product: Product) -> Iterator[Limit]:
    for n in product.strings:
        yield check(f"led{n}.open_detect", "")
        yield check(f"led{n}.short_detect", "")


def _judge(string: _String, fault: str, clear: bool, seen: bool, recovered: bool) -> None:
    which = f"LED{string.number}"
    problems = (
        (clear, f"{which} reads as {fault} or stays dark before the fault is made"),
        (seen, f"the chip missed the {fault} on {which}"),
        (recovered, f"{which} did not recover from the {fault}"),
    )
    note = next((f"{text}: replace the chip" for passed, text in problems if not passed), "")
    string.test.record(f"led{string.number}.{fault}_detect", not note, note)


def _sees_open(string: _String) -> bool:
    with string.test.bench.open_string(string.number):
        seen = string.awaits_open(partial(string.reports, "open"))
        string.test.chip.leds_off()
    return seen


def _sees_short(string: _String) -> bool:
    bench, chip, n = string.test.bench, string.test.chip, string.number

    def is_at_vin() -> bool:
        return string.bl_out() < string.test.product.vin + 1

    chip.leds_off()
    with bench.short_string(n):
        string.arm("short")
        if chip.has_short_flag:
            seen = bench.timeline.until(partial(string.reports, "short"), PATIENCE, "a short flag")
        else:  # the boost must let BL_OUT fall to VIN, and leave it there when it would have started
            bench.wait(string.start_seconds)
            seen = bench.timeline.until(is_at_vin, PATIENCE, "BL_OUT to fall")
        if not seen and abs(string.bl_out() - bench.fast_voltage(f"led{n}", ANY_PIN).value) > 1:
            raise StationFault(f"the short relay of string {n} did not join it to BL_OUT")
        chip.leds_off()
    return seen


def _exercise(string: _String) -> tuple[bool, bool, bool, bool, bool]:
    """Whether it is healthy, shows its open, is healthy, shows its short, and is healthy."""
    before, sees_open = string.is_healthy("open"), _sees_open(string)
    between = string.is_healthy("short") and not string.reports("open")
    return before, sees_open, between, _sees_short(string), string.is_healthy("short")


def _uses(product: Product) -> Uses:
    return Uses(mux=["bl_out", *product.shunts], open=product.led_pins, short=product.led_pins)


def _hazard(test: Trial) -> str:
    return overdrive(test, test.chip.detect_amps)


@step(_limits, needs=[continuity, ovp_thresholds], uses=_uses, unless=own_leds, hazard=_hazard)
def open_short(test: Trial) -> None:
    """Only after OVP has passed: an open string relies on it."""
    with _bleeding(test):
        for n in test.product.strings:
            string, retries = _String(test, n), len(test.bench.timeline.retries)
            found = _exercise(string)
            if not all(found) and len(test.bench.timeline.retries) > retries:
                found = _exercise(string)  # a read that had to be repeated may have cleared a flag unseen
            _judge(string, "open", *found[:3])
            _judge(string, "short", *found[2:])
        test.chip.leds_off()


def _shutdown_limits(product: Product) -> Iterator[Limit]:
    yield check("ovp.shutdown", "the boost did not stay off after an over-voltage: replace the chip")
    yield check("ovp.recovery", "the backlight did not restart once its fault was cleared: replace the chip")


@step(
    _shutdown_limits,
    needs=[continuity, ovp_thresholds],
    uses=lambda product: Uses(mux=["bl_out", *product.shunts[:1]], open=product.led_pins[:1]),
    unless=own_leds,
    hazard=_hazard,
)
def ovp_shutdown(test: Trial) -> None:
    string, timeline = _String(test, test.product.strings[0]), test.bench.timeline

    def has_stopped() -> bool:
        return string.bl_out() < test.product.least_string_volts

    with _bleeding(test):
        was_lit = string.lights("shutdown")
        with test.bench.open_string(string.number):
            string.awaits_open(has_stopped)
            string.confirm_open()
        went_dark = timeline.until(lambda: not string.conducts(), PATIENCE, "BL_OUT to fall")
        restarts = timeline.until(string.conducts, PATIENCE / 5 + 2 * string.start_seconds, NO_EVENT)
        test.record("ovp.shutdown", was_lit and went_dark and not restarts)
        test.record("ovp.recovery", string.lights("shutdown"))
        test.chip.leds_off()
