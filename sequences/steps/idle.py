"""The currents that a board draws at rest: with HWEN low, and with it high."""

from collections.abc import Iterator

from ..limits import Limit
from ..product import Product
from ..step import Trial, step
from .blame import joint, suspects
from .registers import identity
from .supply import idle_current, power_up


def _shutdown_limits(product: Product) -> Iterator[Limit]:
    hint = f"VIN leaks: check the input capacitor, and for flux under {joint(product, 'vin')}"
    yield product.sheet["shutdown_current"].limit("supply.shutdown_current", hint)


def _hwen_tied(product: Product) -> str:
    return "the board ties HWEN high, so the chip cannot be shut down" if product.hwen == "tied" else ""


@step(_shutdown_limits, needs=[power_up], unless=_hwen_tied)
def shutdown_current(test: Trial) -> None:
    test.chip.shut_down()
    test.record("supply.shutdown_current", idle_current(test, "supply.shutdown_current"))
    test.chip.enable()


def _standby_limits(product: Product) -> Iterator[Limit]:
    inputs = suspects(product, "pwm", "lcm_en1", "lcm_en2", "asel", "sel")
    hint = f"the chip draws too much with HWEN high: check for a floating input at {inputs}, or it is damaged"
    yield product.sheet["standby_current"].limit("supply.standby_current", hint)


@step(_standby_limits, needs=[identity])
def standby_current(test: Trial) -> None:
    test.chip.answers()
    test.chip.standby()
    test.record("supply.standby_current", idle_current(test, "supply.standby_current"))
