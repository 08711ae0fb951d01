"""Why a sink gives the wrong current, or misses a fault in its string."""

from instruments.chips.chip import Level, Lighting

from ..engine.context import Failure, StepContext
from ..measure.detection import Detection
from ..measure.readings import SHORT_TIMEOUT, UNEXPECTED
from ..measure.strings import LOW_RANGE_VOLTS, STARVED, LedString
from .balls import GROUNDS, boost_parts, suspects, the_chip
from .boost import check_vin_holds_up

_HEAVY_AMPS = 0.008  # below this current the boost is never blamed, since any boost can carry it
_SAGS_AGAIN_WITHIN = 0.01  # seconds in which the pin of a boost that cannot keep up falls again


def current_is_wrong(test: StepContext, failure: Failure) -> str:
    """Rule out the LEDs, the supply and the boost before a sink is blamed for a low current."""
    product, bench, n = test.product, test.bench, failure.string
    level: Level = failure.evidence
    amps, vin = test.chip.nominal(level), bench.vin or product.vin
    if failure.value >= amps or amps < _HEAVY_AMPS or product.leds == "board":  # there the SMU fed the sink
        return ""
    group = next(each for each in product.groups(amps, vin) if n in each)
    test.chip.light(Lighting(group, level, product.working_ovp))
    keeps_its_headroom = _keeps_its_headroom(test, failure.net)
    check_vin_holds_up(test)
    if keeps_its_headroom:
        return ""
    LedString(test, n).check_fits_under_ovp(amps)
    return (
        f"the boost cannot carry LED{n} at {1e3 * amps:.3g} mA: check {boost_parts(product)}, and "
        + suspects(product, "sw", *GROUNDS)
    )


def _keeps_its_headroom(test: StepContext, pin: str) -> bool:
    bench = test.bench
    if not bench.wait_until(
        lambda: bench.fast_voltage(pin).value > STARVED, test.tuning[SHORT_TIMEOUT], UNEXPECTED
    ):
        return False
    return not bench.wait_until(
        lambda: bench.fast_voltage(pin, LOW_RANGE_VOLTS).value < STARVED, _SAGS_AGAIN_WITHIN, UNEXPECTED
    )


def full_scale_not_tried(test: StepContext, failure: Failure) -> str:
    if failure.measurement.value is not None:
        return ""
    full_scale: float = failure.evidence
    return (
        f"LED{failure.string}'s sink would give {1e3 * full_scale:.0f} mA at full scale, too much to try: "
        f"check {test.product.ball(failure.net)}; if it is good, replace {the_chip(test.product)}"
    )


def stuck_bits(test: StepContext, failure: Failure) -> str:
    bits: list[int] = failure.evidence
    return f"brightness bit {', '.join(map(str, bits))} is stuck: replace {the_chip(test.product)}"


def fault_not_detected(test: StepContext, failure: Failure) -> str:
    seen: Detection = failure.evidence
    pin, fault = failure.net.upper(), "open" if "open" in failure.measurement.name else "short"
    if not seen.clear_before:
        return (
            f"{pin} reads as {fault} or does not light before the fault is made: "
            f"replace {the_chip(test.product)}"
        )
    if not seen.detected:
        return f"the chip missed the {fault} on {pin}: replace {the_chip(test.product)}"
    return f"{pin} did not recover from the {fault}: replace {the_chip(test.product)}"
