"""Output that cannot hold up a test, however long the terminal or the pipe behind it stalls."""

import sys
import threading
from typing import Any, Self, TextIO

from .backlog import Backlog

_LARGEST_BACKLOG = 10_000  # writes


class PatientOutput:
    """A context manager that replaces standard output and standard error.

    Between `detach` and `catch_up` a thread does the writing, and a stall only delays what is shown.
    """

    def __init__(self) -> None:
        self._backlog: Backlog[tuple[TextIO, str]] = Backlog()
        self._writer: threading.Thread | None = None
        self._errors: dict[TextIO, Exception] = {}
        self._dropped = 0

    def __enter__(self) -> Self:
        self._streams = sys.stdout, sys.stderr
        sys.stdout, sys.stderr = _Stream(sys.stdout, self), _Stream(sys.stderr, self)
        return self

    def __exit__(self, *_: object) -> None:
        sys.stdout, sys.stderr = self._streams
        self.catch_up()

    def detach(self) -> None:
        if self._writer is None:
            self._writer = threading.Thread(target=self._write_backlog, name="output", daemon=True)
            self._writer.start()

    def catch_up(self) -> None:
        """Wait until everything has been shown. Call it only with the board unpowered."""
        if self._writer is None:
            return
        self._backlog.close()
        self._writer.join()
        self._writer = None
        dropped, self._dropped = self._dropped, 0
        if dropped:
            print(f"{dropped} piece(s) of output were dropped while the screen was stalled.", file=sys.stderr)

    def is_shown_within(self, seconds: float) -> bool:
        return self._writer is None or self._backlog.is_shown_within(seconds)

    def write(self, stream: TextIO, text: str) -> None:
        if self._writer is None:
            stream.write(text)
        elif len(self._backlog) >= _LARGEST_BACKLOG:
            self._dropped += 1
        else:  # this waits briefly, so that a closed pipe normally raises in this same write
            self._backlog.hand_over((stream, text))
        if error := self._errors.pop(stream, None):
            raise error

    def flush(self, stream: TextIO) -> None:
        if self._writer is None:  # the thread flushes each write
            stream.flush()

    def _write_backlog(self) -> None:
        while item := self._backlog.next():
            (stream, text), unshown = item
            try:
                stream.write(text)
                stream.flush()
            except Exception as error:  # raised again where the next write is made
                self._errors[stream] = error
            unshown.release()


class _Stream:
    def __init__(self, stream: TextIO, output: PatientOutput) -> None:
        self._stream = stream
        self._output = output

    def write(self, text: str) -> int:
        self._output.write(self._stream, text)
        return len(text)

    def flush(self) -> None:
        self._output.flush(self._stream)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
