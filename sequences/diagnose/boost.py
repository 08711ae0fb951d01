"""Why the backlight boost has the wrong inductance, or cannot carry its load."""

from instruments import StationFault

from ..engine.context import Failure, StepContext
from ..product.boost import full_load
from .balls import GROUNDS, boost_parts, suspects

_SAGGED = 0.1  # VIN has lost too much in the leads if it is this share below its setting


def wrong_inductance(test: StepContext, failure: Failure) -> str:
    product = test.product
    if failure.measurement.value is None:
        return not_in_its_limit(test, failure)
    inductor = product.parts.named("inductor", "the backlight boost's inductor")
    return (
        f"the inductance is too {failure.side}, at about {1e6 * failure.value:.2g} µH: "
        f"check that {inductor} is the right part, and is not cracked"
    )


def not_in_its_limit(test: StepContext, failure: Failure) -> str:
    if failure.measurement.value is not None:
        return ""
    return (
        "the boost does not run in its switch limit under a heavy load, or does not flag it: check "
        f"{boost_parts(test.product)}, and {suspects(test.product, 'sw', *GROUNDS)}"
    )


def cannot_carry_full_load(test: StepContext, failure: Failure) -> str:
    """Rule out the supply, while every string is still lit."""
    product = test.product
    check_vin_holds_up(test)
    amps = test.chip.nominal(full_load(product).level)
    if failure.measurement.unit and failure.side == "high":
        return ""
    if failure.measurement.unit and test.bench.supply_is_limiting():
        raise StationFault("the supply is at its limit at full load: raise the product's supply_limit")
    return (
        f"the boost cannot carry every string at {1e3 * amps:.3g} mA: check {boost_parts(product)}, and "
        + suspects(product, "sw", *GROUNDS)
    )


def check_vin_holds_up(test: StepContext) -> None:
    """Raise if the supply's leads lose too much of VIN at the present load."""
    if test.bench.vin:
        test.bench.check_vin(within=_SAGGED * test.bench.vin)
