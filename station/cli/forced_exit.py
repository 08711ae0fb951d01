"""Ending the process although a step was left behind at its deadline."""

import contextlib
import os
import sys
import threading
import time

_GRACE = 1.0  # seconds for Python to end by itself


def exit_despite_stuck_steps(code: int) -> None:
    """At its exit Python waits for every thread pool, and a stuck step's may never finish."""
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
    # What `atexit` holds runs only after that wait.
    threading._register_atexit(ending.set)  # type: ignore[attr-defined]  # noqa: SLF001
