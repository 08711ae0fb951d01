"""Ending the process although a user's code has left a thread running."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Collection

_GRACE = 1.0  # seconds for Python to end by itself


def _is_waited_for(thread: threading.Thread) -> bool:
    """Return whether Python waits for this thread at its exit, as it does for any thread of a pool."""
    work = getattr(thread, "_target", None)
    return not thread.daemon or getattr(work, "__module__", "") == "concurrent.futures.thread"


def exit_despite_threads(code: int, there_before: Collection[threading.Thread]) -> None:
    """Make sure that the process exits with this code, whatever threads were started since those."""
    if not any(_is_waited_for(each) for each in threading.enumerate() if each not in there_before):
        return
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):  # it is missing or closed
            stream.flush()
    ending = threading.Event()

    def insist() -> None:
        ending.wait()
        time.sleep(_GRACE)
        os._exit(code)

    threading.Thread(target=insist, name="exit", daemon=True).start()
    # `atexit` will not do, since its handlers run only after Python has waited for the threads.
    threading._register_atexit(ending.set)  # type: ignore[attr-defined]  # noqa: SLF001
