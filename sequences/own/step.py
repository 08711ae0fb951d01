"""Making a step of a user's function."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

from instruments import StationFault
from instruments.deadline import Overdue

from ..engine.context import StepContext
from ..engine.limits import Limit
from ..engine.step import Step, summary_of
from .board_test import BoardTest
from .containment import contained
from .deadlines import Worker
from .threads import traceback_of


def own_step(
    name: str,
    function: Callable[..., object],
    limits: Sequence[Limit],
    timeout: float | None,
    *,
    args: Mapping[str, Any] = MappingProxyType({}),
    retries: int = 0,
    folder: Path | None = None,
) -> Step:
    """Return a step that calls the function on a chip fresh from reset, and restores the bench afterwards.

    `folder` holds the function's module.
    """

    def run(test: StepContext) -> None:
        test.chip.reset()
        # The arguments are copied, so that what a step does to them cannot reach the next board.
        _call(partial(function, **copy.deepcopy(dict(args))), folder, test, timeout or test.step_timeout)
        test.bench.restore(test.product.vin, test.product.supply_limit)
        test.chip.reset()

    return Step(
        name,
        run,
        lambda _: limits,
        only_good_boards=True,
        summary=summary_of(function),
        is_own=True,
        retries=retries,
    )


def _call(
    function: Callable[[BoardTest], object], folder: Path | None, test: StepContext, seconds: float | None
) -> None:
    """Call the function, in a thread of its own if it has a deadline. Raise what it raises."""
    timeline = test.bench.timeline
    with timeline.limited(test.step, seconds or math.inf) as deadline:
        worker = Worker.take() if seconds else None
        with contained(test, deadline, worker, folder) as board:
            try:
                if worker is None:
                    function(board)
                elif not worker.call(partial(function, board), deadline):
                    timeline.log("python", f"at its deadline, the step was in:\n{traceback_of(worker)}")
                    raise Overdue
            except Overdue:
                if deadline.is_over:
                    raise
                raise StationFault(
                    f"{test.step} used the `test` of an earlier step, which works only during that step"
                ) from None
