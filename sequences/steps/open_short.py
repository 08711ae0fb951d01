"""The chip notices a string that the fixture opens or shorts, and recovers."""

from collections.abc import Iterator
from dataclasses import dataclass

from instruments import StationFault
from instruments.chips.chip import Detect, Lighting

from ..limits import Limit, check
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .ovp import ovp_thresholds
from .strings import continuity

_DETECT_SECONDS = 0.003  # the flags' filters are about 1 ms


@dataclass
class _String:
    """One string lit alone. Its state is read from BL_OUT, so the multiplexer never moves."""

    test: Trial
    number: int

    def __post_init__(self) -> None:
        product, self.amps = self.test.product, self.test.chip.detect_amps
        self.normal = product.string_volts(self.amps)
        allowed = product.ovp_settings(self.amps, margin=2) or product.ovp_settings(self.amps)
        self.ovp = next((setting for setting in allowed if setting >= 21), allowed[-1])

    def arm(self, detect: Detect) -> None:
        chip = self.test.chip
        chip.clear_faults()
        chip.light(Lighting([self.number], chip.level_near(self.amps), self.ovp, detect=detect))

    def bl_out(self) -> float:
        return self.test.bench.voltage("bl_out", expect=30, within=0.1).value

    def wait_for_bl_out(self, volts: float) -> None:
        """While the string's current moves BL_OUT's capacitor by this much."""
        self.test.bench.wait(self.test.product.bl_out_capacitance * volts / self.amps)

    def is_healthy(self, fault: Detect) -> bool:
        """Lit, and with nothing reported."""
        self.arm(fault)
        self.wait_for_bl_out(self.ovp - self.normal)
        lit = self.test.product.least_string_volts < self.bl_out() < self.normal + 0.5
        return lit and not self.test.chip.detected("short" if fault == "short" else "open", self.number)

    def conducts(self) -> bool:
        return self.test.bench.led_current(self.number, expect=self.amps).value > 0.1 * self.amps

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


def _detects_open(string: _String) -> None:
    bench, chip, n = string.test.bench, string.test.chip, string.number
    clear = string.is_healthy("open")
    with bench.open_string(n):
        bench.wait(_DETECT_SECONDS + chip.extra_settling)
        if not (seen := chip.detected("open", n)):
            string.confirm_open()
    _judge(string, "open", clear, seen, string.is_healthy("open"))


def _detects_short(string: _String) -> None:
    bench, chip, n = string.test.bench, string.test.chip, string.number
    clear = string.is_healthy("short") if chip.has_short_flag else True
    chip.dark()
    with bench.short_string(n):
        string.arm("short")
        string.wait_for_bl_out(string.normal)
        # With no flag to read, the boost must let BL_OUT fall to VIN.
        seen = (
            chip.detected("short", n)
            if chip.has_short_flag
            else string.bl_out() < string.test.product.vin + 1
        )
        if not seen and abs(string.bl_out() - bench.voltage(f"led{n}", expect=30).value) > 1:
            raise StationFault(f"the short relay of string {n} did not join it to BL_OUT")
        chip.dark()
    _judge(string, "short", clear, seen, string.is_healthy("short"))


@step(
    _limits,
    needs=[continuity, ovp_thresholds],
    uses=lambda product: Uses(open=product.led_pins, short=product.led_pins),
)
def open_short(test: Trial) -> None:
    """Only after OVP has passed: an open string relies on it."""
    for n in test.product.strings:
        _detects_open(_String(test, n))
        _detects_short(_String(test, n))
    test.chip.dark()


def _shutdown_limits(product: Product) -> Iterator[Limit]:
    yield check("ovp.shutdown", "the boost did not stay off after an over-voltage: replace the chip")
    yield check("ovp.recovery", "the backlight did not restart once its fault was cleared: replace the chip")


@step(
    _shutdown_limits, needs=[continuity, ovp_thresholds], uses=lambda product: Uses(open=product.led_pins[:1])
)
def ovp_shutdown(test: Trial) -> None:
    string = _String(test, test.product.strings[0])
    string.arm("shutdown")
    was_lit = string.conducts()
    with test.bench.open_string(string.number):
        test.bench.wait(_DETECT_SECONDS + test.chip.extra_settling)
        string.confirm_open()
    string.wait_for_bl_out(10 * string.ovp)
    test.record("ovp.shutdown", was_lit and not string.conducts())
    string.arm("shutdown")
    test.record("ovp.recovery", string.conducts())
    test.chip.dark()
