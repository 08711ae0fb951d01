"""Serial numbers and answers, from a keyboard, a scanner that acts as one, or a pipe."""

import codecs
import contextlib
import os
import sys
import time
from collections import deque
from collections.abc import Callable
from typing import Self

if sys.platform == "win32":
    import msvcrt
else:
    import select
    import termios
    import tty

_ENDS = "\r\n\t"
_LONGEST = 1000
_SCAN_GAP = 0.1  # seconds of silence that end a scanner's burst


class Scanner:
    def __init__(self) -> None:
        self.is_keyboard = sys.stdin is not None and sys.stdin.isatty()
        self._decode = codecs.getincrementaldecoder("utf-8")("replace").decode
        self._pending: deque[str] = deque()
        self._cut = False  # the start of the next line was discarded
        self._restore = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if self.is_keyboard and sys.platform != "win32":
            self._restore.enter_context(
                contextlib.suppress(termios.error)
            )  # the terminal may be gone by then
            self._restore.callback(termios.tcsetattr, 0, termios.TCSANOW, termios.tcgetattr(0))
            tty.setcbreak(0, termios.TCSANOW)
        return self

    def __exit__(self, *_: object) -> None:
        self._restore.close()

    def _is_ready(self, seconds: float) -> bool:
        if sys.platform == "win32":
            if not msvcrt.kbhit():
                time.sleep(seconds)
            is_ready = msvcrt.kbhit()
        else:
            is_ready = bool(select.select([0], [], [], seconds)[0])
        return is_ready

    def _read(self) -> bool:
        """Wait for input. False at its end."""
        if sys.platform == "win32" and self.is_keyboard:
            while not self._is_ready(0.02):  # a blocking read would swallow Ctrl-C
                pass
            self._pending += msvcrt.getwch()
            return True
        try:
            data = os.read(0, 4096)
        except OSError:
            data = b""
        self._pending += self._decode(data, not data)
        return bool(data)

    def discard(self) -> bool:
        """Drop what was keyed in while the station was busy. A pipe holds a batch, and keeps it."""
        if not self.is_keyboard:
            return False
        while self._is_ready(_SCAN_GAP if self._pending else 0) and self._read():
            pass
        dropped = "".join(self._pending)
        self._pending.clear()
        if dropped.strip():
            self._cut = dropped[-1] not in _ENDS
        return bool(dropped.strip())

    def put_back(self, line: str) -> None:
        self._pending.extendleft(reversed(line + "\n"))

    def line(self, echo: Callable[[str], None]) -> str | None:
        """The next line that is not blank, or None at the end. `echo` is shown what has been keyed."""
        text = ""
        while True:
            if not self._pending:
                if self.is_keyboard:
                    echo(text)
                if not self._read() and not self._pending:
                    return text if text.strip() and not self.is_keyboard else None
                continue
            key = self._pending.popleft()
            if key in _ENDS:
                cut, self._cut = self._cut, False
                if text.strip() and not cut:
                    return text
                text = ""
            elif self.is_keyboard and key in "\b\x7f":
                text = text[:-1]
            elif self.is_keyboard and key in "\x04\x1a" and not text:
                return None
            elif len(text) < _LONGEST:
                text += key
