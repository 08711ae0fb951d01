"""Running a user's step so that it can be left behind at its deadline, whatever it is doing.

The step runs in a thread, and reaches the context only through a gate. At the deadline the gate closes for
good, so the thread need not end: nothing it does can touch this board, the next one or the record.
"""

import contextvars
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from types import FrameType
from typing import Any

from instruments import Reading
from instruments.deadline import Deadline, Overdue

from ..engine.context import StepContext
from ..product import Product
from .deadline_input import input_until

_POLL = 0.05  # seconds; on Windows a longer wait would not respond to Ctrl-C
_GRACE = 0.1  # seconds for a step to end by itself once the gate has closed
_CRAWL = 0.005  # seconds that each line takes in a step that was left behind
_PLAIN = (type(None), int, float, str, bytes, tuple, list, Mapping, Reading, Product)


def run_within(seconds: float, step: Callable[[StepContext], None], context: StepContext) -> None:
    """Run a step in a worker thread. Raise what the step raises, or `StationFault` at the deadline."""
    timeline = context.bench.timeline
    with timeline.limited(context.step, seconds) as deadline:
        gate, worker = _Gate(deadline), _Worker.take()
        running: Future[None] = Future()
        try:
            with input_until(deadline, worker):
                worker.give(partial(step, gate.guarded(context)), running)
                while not (running.done() or deadline.is_over):
                    wait([running], _POLL)
                if deadline.is_over:
                    timeline.log("python", f"at its deadline, the step was in:\n{worker.whereabouts()}")
                    raise Overdue
            running.result()
        finally:
            try:
                gate.close()
            except KeyboardInterrupt:  # the bench cannot be made safe while a call is still using it
                gate.close()
                raise
            finally:
                worker.release(running)


def is_any_left_behind() -> bool:
    return any(isinstance(each, _Worker) and each.is_left_behind for each in threading.enumerate())


class _Gate:
    """Passes a step's calls on to the bench until the deadline, and raises `Overdue` after it."""

    def __init__(self, deadline: Deadline) -> None:
        self._deadline = deadline
        self._in_use = threading.RLock()
        self._entered: list[AbstractContextManager[Any]] = []

    def call(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Any:
        with self._in_use:
            if self._deadline.is_over:
                raise Overdue
            return self.guarded(function(*args, **keywords))

    def guarded(self, thing: Any) -> Any:
        if isinstance(thing, _PLAIN):
            return thing
        if isinstance(thing, AbstractContextManager):
            return _GuardedBlock(
                partial(self.call, self._enter, thing), partial(self.call, self._exit, thing)
            )
        return partial(self.call, thing) if callable(thing) else _Guarded(self, thing)

    def _enter(self, block: AbstractContextManager[Any]) -> Any:
        value = block.__enter__()
        self._entered.append(block)
        return value

    def _exit(self, block: AbstractContextManager[Any], *error: Any) -> bool | None:
        self._entered.remove(block)
        return block.__exit__(*error)

    def close(self) -> None:
        """Wait for a call that is under way, then leave the step's `with` blocks as Ctrl-C would have."""
        self._deadline.end_now()
        with self._in_use, ExitStack() as blocks:
            self._deadline.disarm()
            for block in self._entered:
                blocks.callback(block.__exit__, Overdue, Overdue(), None)
            self._entered.clear()


class _Guarded:
    def __init__(self, gate: _Gate, thing: object) -> None:
        self.__gate, self.__thing = gate, thing

    def __getattr__(self, name: str) -> Any:
        return self.__gate.call(getattr, self.__thing, name)


class _GuardedBlock:
    def __init__(self, enter: Callable[[], Any], leave: Callable[..., Any]) -> None:
        self._enter, self._leave = enter, leave

    def __enter__(self) -> Any:
        return self._enter()

    def __exit__(self, *error: object) -> Any:
        return self._leave(*error)


_idle: "queue.SimpleQueue[_Worker]" = queue.SimpleQueue()


class _Worker(threading.Thread):
    """A thread that runs users' steps.

    It is reused from board to board, since what a step opens may be tied to its thread.
    """

    def __init__(self) -> None:
        super().__init__(name="own step", daemon=True)
        self._jobs: queue.SimpleQueue[tuple[Callable[[], None], Future[None]] | None] = queue.SimpleQueue()
        self.is_left_behind = False
        self.start()

    @classmethod
    def take(cls) -> "_Worker":
        try:
            worker = _idle.get_nowait()
        except queue.Empty:
            return cls()
        return worker if worker.is_alive() else cls()  # a forked process has none of its parent's threads

    def give(self, job: Callable[[], None], running: Future[None]) -> None:
        self._jobs.put((partial(contextvars.copy_context().run, job), running))

    def run(self) -> None:
        if sys.gettrace() is None:  # a debugger keeps its place
            sys.settrace(self._crawl)
        while item := self._jobs.get():
            job, running = item
            try:
                job()
            except BaseException as error:
                running.set_exception(error)
            else:
                running.set_result(None)

    def _crawl(self, *_: object) -> Any:
        """Slow down every line of a step that was left behind. This is the thread's trace function.

        A busy loop would otherwise take the interpreter's time from every later board.
        """
        if not self.is_left_behind:
            return None
        time.sleep(_CRAWL)
        return self._crawl

    def _frame(self) -> FrameType | None:
        return sys._current_frames().get(self.ident or 0)  # noqa: SLF001 - it is documented

    def whereabouts(self) -> str:
        frame = self._frame()
        return "".join(traceback.format_stack(frame)) if frame else ""

    def release(self, running: Future[None]) -> None:
        """Keep the worker for the next step if its job ends in time, or else leave it behind."""
        if wait([running], _GRACE).done:
            _idle.put(self)
            return
        self.is_left_behind = True
        # Python's print() and input() hold no reference to these, and crash if one is freed meanwhile.
        self._streams = sys.stdin, sys.stdout, sys.stderr
        self._jobs.put(None)
        frame = self._frame()
        while frame:
            frame.f_trace, frame = self._crawl, frame.f_back
