"""Making a step of a user's function, and seeing that nothing of that function outlasts the step."""

import contextlib
import copy
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from instruments import StationFault
from instruments.deadline import Deadline, Overdue

from ..engine.context import StepContext
from ..engine.leftovers import Leftover
from ..engine.limits import Limit
from ..engine.step import Step, summary_of
from . import deadlines, processes
from .board_test import BoardTest
from .gate import Gate
from .output import Output, captured, is_reader
from .programs import Programs
from .standard_input import hidden_from_programs


def own_step(
    name: str,
    function: Callable[..., object],
    limits: Sequence[Limit],
    timeout: float | None,
    args: Mapping[str, Any],
    retries: int,
) -> Step:
    """Return a step that calls the function on a chip fresh from reset, and restores the bench afterwards."""

    def run(test: StepContext) -> None:
        test.chip.reset()
        # The arguments are copied, so that what a step does to them cannot reach the next board.
        _call(partial(function, **copy.deepcopy(args)), test, timeout or test.step_timeout)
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


def _call(function: Callable[[BoardTest], object], test: StepContext, seconds: float | None) -> None:
    """Call the function: in a thread of its own if it has a deadline. Raise what it raises."""
    timeline = test.bench.timeline
    with timeline.limited(test.step, seconds or math.inf) as deadline:
        worker = deadlines.Worker.take() if seconds else None
        with _contained(test, deadline, worker) as board:
            try:
                is_in_time = worker.call(partial(function, board), deadline) if worker else True
                if not worker:
                    function(board)
            except Overdue:
                if not deadline.is_over:
                    raise StationFault(
                        f"{test.step} used the `test` of an earlier step, which works only during that step"
                    ) from None
                raise
            if worker and not is_in_time:
                stack = "".join(deadlines.whereabouts(worker).format())
                timeline.log("python", f"at its deadline, the step was in:\n{stack}")
                raise Overdue


@contextlib.contextmanager
def _contained(test: StepContext, deadline: Deadline, worker: deadlines.Worker | None) -> Iterator[BoardTest]:
    """Yield what the step is handed. Afterwards shut it out, end its programs, and keep its output."""
    gate, output, before = Gate(deadline), Output(), set(threading.enumerate())
    programs, others = Programs(output.add), before - {worker or threading.current_thread()}
    found: dict[Any, str] = {}  # the programs that were still running at the end
    is_cut_short = False

    def is_the_steps() -> bool:
        return threading.current_thread() not in others and not gate.is_in_a_call()

    def end_threads() -> None:
        stuck: list[threading.Thread] = [worker] if worker and not worker.release() else []
        if is_cut_short:  # a step that ended by itself may have meant its threads to go on
            for each in deadlines.started_since(before):
                if not is_reader(each):
                    deadlines.interrupt(each)
                    stuck.append(each)
        test.leftovers += [Leftover(test.step, _place_of(each), each.is_alive) for each in stuck]

    def note_programs() -> None:
        for process, name in found.items():
            if processes.is_running(process):
                test.leftovers.append(Leftover(test.step, name, partial(processes.is_running, process)))
            elif not is_cut_short:
                test.warn(f"{test.step} left {name} running, and it was stopped.")

    with contextlib.ExitStack() as ending:  # what is put on it last is done first
        ending.callback(lambda: test.keep_output(str(output)))
        ending.enter_context(hidden_from_programs())
        ending.enter_context(captured(output, is_the_steps))
        ending.callback(note_programs)
        ending.enter_context(processes.ending_new_programs(found))
        ending.callback(programs.end_all)
        ending.callback(
            end_threads
        )  # before the programs, or a thread that waits for one could start another
        ending.callback(gate.close)
        try:
            yield BoardTest(gate.guarded(test), gate.guarded(programs))
        except Overdue:
            is_cut_short = True
            raise


def _place_of(thread: threading.Thread) -> str:
    """Describe a thread by the innermost line that it is on, outside Python's own library."""
    library = str(Path(threading.__file__).parent)
    stack = deadlines.whereabouts(thread)
    own = [each for each in stack if not each.filename.startswith(library) or "-packages" in each.filename]
    if not (frames := own or stack):
        return "a thread"
    return f"a thread at line {frames[-1].lineno} of {Path(frames[-1].filename).name}"
