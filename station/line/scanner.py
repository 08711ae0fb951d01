"""Serial numbers and answers, from a keyboard, a scanner that acts as one, or a pipe."""

import codecs
import contextlib
import os
import sys
from collections import deque
from collections.abc import Callable
from typing import Self

from .keyboard import ETX, STX, Keyboard, WatchedKeyboard

_ENDS = "\r\n\t" + ETX
_LONGEST = 1000
_SCAN_GAP = 0.1  # seconds of silence that end a scanner's burst
_WAIT = 0.05  # seconds; on Windows a longer wait would be deaf to Ctrl-C


def is_keyboard() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def _is_blank(text: str) -> bool:
    return not text.replace(STX, "").replace(ETX, "").strip()


class Scanner:
    """`expects_scans` is for the operator's loop, where a scan may come at any moment."""

    def __init__(self, *, expects_scans: bool = False) -> None:
        self.is_keyboard = is_keyboard()
        self._keyboard = WatchedKeyboard() if expects_scans else Keyboard()
        self._decode = codecs.getincrementaldecoder("utf-8")("replace").decode
        self._pending: deque[str] = deque()
        self._cut = False  # the start of the next line was discarded
        self._restore = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if self.is_keyboard:
            self._restore.enter_context(self._keyboard.opened())
        return self

    def __exit__(self, *_: object) -> None:
        self._restore.close()

    def _read(self) -> bool:
        """Wait for input. False at its end."""
        if self.is_keyboard:
            while (keys := self._keyboard.read(_WAIT)) == "":
                pass
            self._pending += keys or ""
            return keys is not None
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
        while keys := self._keyboard.read(_SCAN_GAP if self._pending else 0):
            self._pending += keys
        dropped = "".join(self._pending)
        self._pending.clear()
        if _is_blank(dropped):
            return False
        self._cut = dropped[-1] not in _ENDS
        return True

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
            elif key == STX and self.is_keyboard:  # a scan starts here, whatever was keyed before it
                text, self._cut = "", False
            elif self.is_keyboard and key in "\b\x7f":
                text = text[:-1]
            elif self.is_keyboard and key in "\x04\x1a" and not text:
                return None
            elif key != STX and len(text) < _LONGEST:
                text += key
