"""Making a step of a user's function."""

from collections.abc import Callable, Sequence

from ..engine.context import StepContext
from ..engine.limits import Limit
from ..engine.step import Step, summary_of
from . import deadlines
from .board_test import BoardTest


def own_step(
    name: str, function: Callable[[BoardTest], object], limits: Sequence[Limit], timeout: float | None
) -> Step:
    """Return a step that calls the function on a chip fresh from reset, and restores the bench afterwards."""

    def call(test: StepContext) -> None:
        function(BoardTest(test))

    def run(test: StepContext) -> None:
        test.chip.reset()
        if seconds := timeout or test.step_timeout:
            deadlines.run_within(seconds, call, test)
        else:
            call(test)
        test.bench.restore(test.product.vin, test.product.supply_limit)
        test.chip.reset()

    return Step(name, run, lambda _: limits, only_good_boards=True, summary=summary_of(function), is_own=True)
