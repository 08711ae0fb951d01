"""The least voltage that each sink needs at its pin."""

from collections.abc import Iterator

from instruments import Reading
from instruments.chips.chip import Lighting
from instruments.force import Force

from ..engine.context import StepContext
from ..engine.limits import Limit, from_row
from ..engine.requirements import Requirements
from ..engine.step import step
from ..engine.tuning import Setting
from ..measure.ammeter import SINK_SPAN
from ..measure.ovp_settings import tested_settings
from ..measure.readings import TIMEOUT, Span, about, settled
from ..measure.strings import has_own_leds
from ..product import Product
from ..product.datasheet import tidy

_AMPLE_VOLTS = 1.0  # at the pin: more than any sink needs
_LIMIT_MARGIN = 1.2  # the SMU's limit is this many times the sink's current, so the sink sets the current
_KNEE = 0.95  # the datasheets give the headroom at which the current has fallen to this share
_DEAD = 0.5  # a sink that gives less than this share of its setting has no knee to find
_PIN_RANGE_VOLTS = 0.5  # no knee lies above this
_SMU_SHARE = 0.003  # the share by which the SMU's error in the current can move the knee
# A boost that hiccups at OVP lifts the board's ground, and below the knee the current follows by this share.
_GROUND_SHARE = 0.015

_SEARCH_STEP = Setting(
    "search_step", "V", 0.0005, 0.0001, 0.005, "The resolution to which the knee is found."
)


def _limits(product: Product) -> Iterator[Limit]:
    amps = product.driver.nominal(product.driver.level_near(product.driver.headroom_amps))
    for pin in product.led_pins:
        yield Limit(
            f"{pin}.held_current",
            "A",
            tidy(_DEAD * amps),
            nominal=tidy(amps),
            source="function: the sink works",
        )
        yield from_row(f"{pin}.headroom", product.sheet["headroom"])


def _requirements(product: Product) -> Requirements:
    return Requirements(mux=product.led_pins, force=product.led_pins, open=product.led_pins)


@step(limits=_limits, requires=_requirements, unless=has_own_leds, tuning=[_SEARCH_STEP, TIMEOUT])
def headroom(test: StepContext) -> None:
    """Open each string, feed its sink from the force SMU, and lower the pin until the current is at 95 %."""
    chip, bench = test.chip, test.bench
    level = chip.level_near(chip.headroom_amps)
    amps = chip.nominal(level)
    # A boost whose feedback cannot be disabled runs up to OVP, so this is a setting that was seen to trip.
    ovp = tested_settings(test.product)[0]
    for n in test.product.strings:
        with (
            bench.open_string(n),
            bench.force(f"led{n}", _LIMIT_MARGIN * amps, _AMPLE_VOLTS, start=_AMPLE_VOLTS) as force,
        ):
            force.confirm()
            chip.light(Lighting([n], level, ovp, feedback=False))
            test.record(f"led{n}.headroom", _find_knee(test, n, force, amps))
            chip.leds_off()


def _find_knee(test: StepContext, n: int, force: Force, amps: float) -> Reading | None:
    """Bisect for the pin voltage at the knee, and read it with the meter. Return None if the sink is dead."""
    any_current = -amps, 2 * amps

    def fast() -> Reading:
        return force.current(quick=True).with_bound("ground return", _GROUND_SHARE * amps)

    def current_at(volts: float, span: Span) -> Reading:
        force.set(volts)
        return settled(test, f"LED{n}'s current", fast, fast, span)

    low, high = 0.0, _AMPLE_VOLTS
    regulated = current_at(high, about(amps, SINK_SPAN))
    if not test.record(f"led{n}.held_current", regulated):
        return None
    while high - low > test.tuning[_SEARCH_STEP]:
        middle = (low + high) / 2
        if current_at(middle, any_current).value >= _KNEE * regulated.value:
            high = middle
        else:
            low = middle
    current_at((low + high) / 2, any_current)
    pin = test.bench.voltage(f"led{n}", expect=_PIN_RANGE_VOLTS)
    pin = pin.with_bound("search step", (high - low) / 2).with_bound("SMU accuracy", _SMU_SHARE * pin.value)
    return pin.with_bound("ground return", _GROUND_SHARE * pin.value)
