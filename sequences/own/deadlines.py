"""Running a user's step in a thread, so that the station can leave it at its deadline, whatever it is doing.

Once the step's gate has closed, `Overdue` is raised in its threads, which leaves their `with` blocks as
Ctrl-C would. A thread that is waiting in the system, as in a read of a port, gets it when that wait ends.
"""

import contextlib
import contextvars
import ctypes
import queue
import sys
import threading
import traceback
from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from functools import partial
from types import FrameType

from instruments.deadline import Deadline, Overdue

from .standard_input import read_until

_POLL = 0.05  # seconds; on Windows a longer wait would not respond to Ctrl-C
_GRACE = 0.1  # seconds for a step to end by itself once its gate has closed
_OURS = ("station", "instruments", "db")  # the packages that start threads for the station

_idle: "queue.SimpleQueue[Worker]" = queue.SimpleQueue()


class Worker(threading.Thread):
    """A thread that runs users' steps.

    It is reused from board to board, since what a step opens may be tied to its thread.
    """

    def __init__(self) -> None:
        super().__init__(name="own step", daemon=True)
        self._jobs: queue.SimpleQueue[tuple[Callable[[], object], Future[None]] | None] = queue.SimpleQueue()
        self._running: Future[None] | None = None
        self.start()

    @classmethod
    def take(cls) -> "Worker":
        try:
            worker = _idle.get_nowait()
        except queue.Empty:
            return cls()
        return worker if worker.is_alive() else cls()  # a forked process has none of its parent's threads

    def run(self) -> None:
        with contextlib.suppress(Overdue):  # it may arrive just after the job has ended
            while item := self._jobs.get():
                job, running = item
                try:
                    job()
                except BaseException as error:
                    running.set_exception(error)
                else:
                    running.set_result(None)

    def call(self, job: Callable[[], object], deadline: Deadline) -> bool:
        """Run the job, and raise what it raises. Return False if the deadline came first."""
        running = self._running = Future()
        read_until(deadline, self)
        self._jobs.put((partial(contextvars.copy_context().run, job), running))
        while not (running.done() or deadline.is_over):
            wait([running], _POLL)
        if deadline.is_over:
            return False
        running.result()
        return True

    def release(self) -> bool:
        """Keep the worker for the next step if its job ends in time, or else stop it. Return which."""
        if self._running is None or wait([self._running], _GRACE).done:
            _idle.put(self)
            return True
        self._jobs.put(None)
        interrupt(self)
        return False


def interrupt(thread: threading.Thread) -> None:
    """Raise `Overdue` in a thread, at the next line of Python that it runs."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(Overdue))


def started_since(before: Collection[threading.Thread]) -> list[threading.Thread]:
    """Return the threads that have started since, other than the station's own."""

    def is_ours(thread: threading.Thread) -> bool:
        modules = (each.f_globals.get("__name__", "") for each, _ in _stack(thread))
        return any(str(each).partition(".")[0] in _OURS for each in modules)

    return [each for each in threading.enumerate() if each not in before and not is_ours(each)]


def _stack(thread: threading.Thread) -> list[tuple[FrameType, int]]:
    """Return a thread's frames with their line numbers, innermost first."""
    frame = sys._current_frames().get(thread.ident or 0)  # noqa: SLF001 - it is documented
    return list(traceback.walk_stack(frame)) if frame else []


def whereabouts(thread: threading.Thread) -> traceback.StackSummary:
    """Return where a thread is, as a traceback gives it."""
    return traceback.StackSummary.extract(reversed(_stack(thread)))
