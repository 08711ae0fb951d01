"""Why a bias rail does not come up, or misses an overload."""

from ..engine.context import Failure, StepContext
from ..measure.detection import Detection
from ..measure.rails import COLLAPSED, LCM_OUT_RANGE_VOLTS
from .balls import bias_inductor, capacitor, joint, suspects, the_chip

_BOOSTED = 0.2  # volts above VIN: a bias boost that runs gives LCM_OUT more than this


def rail_voltage_is_wrong(test: StepContext, failure: Failure) -> str:
    """Find whether the boost, a short or the rail's own parts keep a collapsed rail down."""
    product, bench, rail = test.product, test.bench, failure.net
    setting: float = failure.evidence
    if abs(failure.value) >= COLLAPSED * setting:
        return ""
    if bench.can_measure("lcm_out"):
        lcm_out = bench.fast_voltage("lcm_out", LCM_OUT_RANGE_VOLTS)
        if lcm_out.value < product.vin + _BOOSTED:
            balls = suspects(product, "lcm_sw", "lcm_gnd", "lcm_out")
            return (
                f"{rail.upper()} does not come up, nor does LCM_OUT: check {bias_inductor(product)}, and "
                + balls
            )
    flags = test.chip.bias.bias_flags()
    if rail == "vneg":
        balls = suspects(product, "c+", "c-", "cp_gnd", "vneg", "lcm_out")
        return (
            f"VNEG does not come up: check {capacitor(product, 'fly')}, "
            f"and for an open or a bridge at {balls}"
        )
    if "vpos_short" in flags:
        return f"VPOS shorted: check {capacitor(product, rail)}, and {joint(product, rail)}"
    return f"VPOS does not come up: check {suspects(product, 'vpos', 'lcm_out')}"


def overload_not_detected(test: StepContext, failure: Failure) -> str:
    seen: Detection = failure.evidence
    flag = f"{failure.net.upper()}'s short flag"
    if not seen.clear_before:
        return f"{flag} is set with no overload: replace {the_chip(test.product)}"
    if not seen.detected:
        return f"{flag} never set: replace {the_chip(test.product)}"
    return f"{flag} or rail did not recover: replace {the_chip(test.product)}"
