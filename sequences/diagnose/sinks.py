"""Why a sink gives the wrong current, or misses a fault in its string."""

from instruments import StationFault
from instruments.chips.chip import Level, Lighting

from ..engine.context import Failure, StepContext
from ..measure.detection import Detection
from ..measure.readings import SHORT_TIMEOUT, UNEXPECTED
from ..measure.strings import LOW_RANGE_VOLTS, STARVED, LedString
from .balls import GROUNDS, suspects

_HEAVY_AMPS = 0.008  # below this current the boost is never blamed, since any boost can carry it
_SAGS_AGAIN_WITHIN = 0.01  # seconds in which the pin of a boost that cannot keep up falls again
_SAGGED = 0.9  # VIN below this share of its setting has lost too much in the leads


def current_is_wrong(test: StepContext, failure: Failure) -> str:
    """Rule out the LEDs, the supply and the boost before a sink is blamed for a low current."""
    product, bench, n = test.product, test.bench, failure.string
    level: Level = failure.evidence
    amps, vin = test.chip.nominal(level), bench.vin or product.vin
    if failure.value >= amps or amps < _HEAVY_AMPS or product.leds == "board":  # there the SMU fed the sink
        return ""
    group = next(each for each in product.groups(amps, vin) if n in each)
    test.chip.light(Lighting(group, level, product.working_ovp))
    if _keeps_its_headroom(test, failure.net):
        return ""
    LedString(test, n).check_fits_under_ovp(amps)
    if (volts := bench.voltage("vin", expect=vin).value) < _SAGGED * vin and not bench.supply_is_limiting():
        raise StationFault(f"VIN sags from {vin:g} to {volts:.2f} V under load: check the supply's leads")
    return (
        f"the boost cannot carry LED{n} at {1e3 * amps:.3g} mA: check its inductor and diode, and "
        + suspects(product, "sw", *GROUNDS)
    )


def _keeps_its_headroom(test: StepContext, pin: str) -> bool:
    bench = test.bench
    if not bench.wait_until(lambda: bench.fast_voltage(pin).value > STARVED, SHORT_TIMEOUT, UNEXPECTED):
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
        f"check {test.product.ball(failure.net)}; if it is sound, replace the chip"
    )


def stuck_bits(test: StepContext, failure: Failure) -> str:
    bits: list[int] = failure.evidence
    return f"brightness bit {', '.join(map(str, bits))} is stuck: replace the chip"


def fault_not_detected(test: StepContext, failure: Failure) -> str:
    seen: Detection = failure.evidence
    pin, fault = failure.net.upper(), "open" if "open" in failure.measurement.name else "short"
    if not seen.clear_before:
        return f"{pin} reads as {fault} or stays dark before the fault is made: replace the chip"
    if not seen.detected:
        return f"the chip missed the {fault} on {pin}: replace the chip"
    return f"{pin} did not recover from the {fault}: replace the chip"
