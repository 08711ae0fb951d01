"""Makes `input()` give up at a step's deadline.

A step left waiting in the real `input()` would take the next board's serial, and Python would abort at its
exit.
"""

import contextlib
import io
import os
import select
import sys
import threading
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

from instruments.deadline import Deadline, Overdue

_POLL = 0.05  # seconds
_deadlines: WeakKeyDictionary[threading.Thread, Deadline] = WeakKeyDictionary()


class _Stdin:
    """Standard input, whose reads end at the deadline in a thread that has one."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.readline, "")

    def fileno(self) -> int:
        if threading.current_thread() in _deadlines:  # or input() would go straight to a terminal
            raise io.UnsupportedOperation("a step with a deadline reads standard input by lines")
        return int(self._real.fileno())

    def readline(self, size: int = -1) -> str:
        deadline = _deadlines.get(threading.current_thread())
        if deadline is None:
            return str(self._real.readline(size))
        line = b""
        while len(line) != size and not line.endswith(b"\n") and (byte := _next_byte(deadline)):
            line += byte
        return line.decode(self._real.encoding, "replace").replace("\r\n", "\n")


def _next_byte(deadline: Deadline) -> bytes:
    while not deadline.is_over:
        # Windows cannot wait on its input for a limited time.
        if sys.platform == "win32" or select.select([0], [], [], _POLL)[0]:
            return os.read(0, 1)
    raise Overdue


@contextlib.contextmanager
def input_until(deadline: Deadline, thread: threading.Thread) -> Iterator[None]:
    """Make this thread's reads of standard input end at the deadline.

    The wrapper stays in place after an exception, since the thread may then still be running.
    """
    _deadlines[thread], before = deadline, sys.stdin
    if before is not None and before is sys.__stdin__:
        sys.stdin = _Stdin(before)
    yield
    sys.stdin = before
