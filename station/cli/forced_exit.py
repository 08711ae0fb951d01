"""Ending the process although a step was left behind at its deadline."""

import contextlib
import os
import sys
import threading
import time

_GRACE = 1.0  # seconds for Python to end by itself


def exit_despite_stuck_steps(code: int) -> None:
    """Make sure that the process exits with this code, even if a step was abandoned at its deadline.

    At exit Python waits for every thread pool, and one that a stuck step started may never finish.
    """
    deadlines = sys.modules.get("sequences.own.deadlines")  # most commands never load it
    if not (deadlines and deadlines.is_any_left_behind()):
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
