"""Ending a program with all that it has started, and finding every program that a step has started."""

import contextlib
import os
import time
import uuid
from collections.abc import Iterable, Iterator

import psutil

from .shared import shared

_MARK = "BACKLIGHT_STATION_STEP"  # in the environment, where it survives the loss of a program's parent
_GRACE = 1.0  # seconds for a program to end after it is asked to, and again after it is killed
_POLL = 0.01
_TROUBLE = (psutil.Error, OSError)  # the process has gone, or the system will not tell about it
_ROUNDS = 3  # a program may start another while it is being ended


def is_running(process: psutil.Process) -> bool:
    """Return whether it still runs. Its exit code is left for whoever started it to collect."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except _TROUBLE:
        return psutil.pid_exists(process.pid)


def name_of(process: psutil.Process) -> str:
    try:
        return f"the program {process.name()} (process {process.pid})"
    except _TROUBLE:
        return f"process {process.pid}"


def _with_descendants(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    found = []
    for each in processes:
        with contextlib.suppress(*_TROUBLE):
            found += [each, *each.children(recursive=True)]
    return [each for each in dict.fromkeys(found) if is_running(each)]


def end(processes: Iterable[psutil.Process]) -> None:
    """Ask these programs and all that they have started to end, and kill those that do not."""
    left = list(processes)
    for stop in (psutil.Process.terminate, psutil.Process.kill):
        left, until = _with_descendants(left), time.monotonic() + _GRACE
        for each in left:
            with contextlib.suppress(*_TROUBLE):
                stop(each)
        while any(map(is_running, left)) and time.monotonic() < until:
            time.sleep(_POLL)


def end_by_id(process_id: int) -> None:
    with contextlib.suppress(*_TROUBLE):
        end([psutil.Process(process_id)])


_found: dict[psutil.Process, str] = {}


@shared
def _ending_new_programs() -> Iterator[None]:
    us, mark, outer_mark = psutil.Process(), uuid.uuid4().hex, os.environ.get(_MARK)
    children, ids = set(us.children()), set(psutil.pids())

    def has_mark(process_id: int) -> bool:
        try:
            return psutil.Process(process_id).environ().get(_MARK) == mark
        except _TROUBLE:
            return False

    def new() -> list[psutil.Process]:
        found = [each for each in us.children() if each not in children]
        for process_id in filter(has_mark, set(psutil.pids()) - ids):
            with contextlib.suppress(*_TROUBLE):
                found.append(psutil.Process(process_id))
        return [each for each in _with_descendants(found) if not _is_pythons_own(each)]

    def end_new() -> None:
        for _ in range(_ROUNDS):
            if not (running := new()):
                break
            _found.update({each: name_of(each) for each in running})
            end(running)

    try:
        os.environ[_MARK] = mark
        yield
    finally:
        os.environ.pop(_MARK, None)
        if outer_mark is not None:
            os.environ[_MARK] = outer_mark
        try:
            end_new()
        except KeyboardInterrupt:  # a programmer must not be left writing because of a signal
            end_new()
            raise


@contextlib.contextmanager
def ending_new_programs(found: dict[psutil.Process, str]) -> Iterator[None]:
    """End every program that is started during the block, and put their names in `found`.

    Where steps run at once in several threads, nobody can tell whose a program is, so the last step ends it.
    """
    try:
        with _ending_new_programs():
            yield
    finally:
        while _found:
            found.update([_found.popitem()])


def _is_pythons_own(process: psutil.Process) -> bool:
    """Return whether `multiprocessing` started it to serve this whole process."""
    with contextlib.suppress(*_TROUBLE):
        return any("multiprocessing.resource_tracker" in each for each in process.cmdline())
    return False
