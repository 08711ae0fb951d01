"""The currents that a board draws at rest: with HWEN low, and with it high."""

from collections.abc import Iterator

from ..engine.context import StepContext
from ..engine.limits import Limit, from_row
from ..engine.step import step
from ..measure.supply import idle_current
from ..product import Product


def _shutdown_limits(product: Product) -> Iterator[Limit]:
    yield from_row("supply.shutdown_current", product.sheet["shutdown_current"])


def _hwen_is_tied(product: Product) -> str:
    return "the board ties HWEN high, so the chip cannot be shut down" if product.hwen == "tied" else ""


@step(limits=_shutdown_limits, unless=_hwen_is_tied)
def shutdown_current(test: StepContext) -> None:
    """Measure the current into VIN with HWEN low."""
    test.chip.shut_down()
    test.record("supply.shutdown_current", idle_current(test, "supply.shutdown_current"))
    test.chip.enable()


def _standby_limits(product: Product) -> Iterator[Limit]:
    yield from_row("supply.standby_current", product.sheet["standby_current"])


@step(limits=_standby_limits)
def standby_current(test: StepContext) -> None:
    """Measure the current into VIN with HWEN high and every output off."""
    test.chip.answers()
    test.chip.standby()
    test.record("supply.standby_current", idle_current(test, "supply.standby_current"))
