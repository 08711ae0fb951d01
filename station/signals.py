"""Signals stop a test, but never its teardown or its record."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK", "SIGQUIT")
    if hasattr(signal, name)
]


class Aborted(KeyboardInterrupt):
    """The operator, a signal or a closed output stopped the test."""


class Interrupts:
    """A context manager that holds signals back.

    While it is entered, a signal is only noted. The signal raises `Aborted` inside `allowed`, and only once.
    """

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._armed = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._handle) for number in _SIGNALS}
            if hasattr(signal, "SIGTSTP"):  # Ctrl-Z would leave a board powered for as long as it lasted
                self._previous[signal.SIGTSTP] = signal.signal(signal.SIGTSTP, signal.SIG_IGN)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, _: object) -> None:
        self.received = self.received or signal.Signals(number)
        self._raise_if_due()

    def _raise_if_due(self) -> None:
        if self.received and self._armed:
            self._armed = False
            raise Aborted(f"stopped by {self.received.name}")

    @contextmanager
    def allowed(self) -> Iterator[None]:
        try:
            self._armed = True
            self._raise_if_due()
            yield
        finally:
            self._armed = False
