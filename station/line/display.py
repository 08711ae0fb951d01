"""The terminal behind the live screen. A thread draws on it, so a terminal that stalls cannot hold up a test.

The thread also redraws after a resize, flashes DANGER and rings the bell.
"""

import contextlib
import io
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, Self

from rich.control import Control

from ..console.backlog import Backlog
from ..console.printing import PipeSafeConsole
from .frame import Frame, laid_out
from .states import State

_TICK = 0.1  # seconds between two checks of the terminal's size
_FLASH = 0.5  # seconds in each colour, which is well under the three flashes a second that can cause seizures
_BETWEEN_RINGS = 0.3  # seconds; a terminal runs closer rings together
_ALARM = 1.0  # seconds between the rings of DANGER
_LAST_PRINTED = 3  # lines


class Display:
    """A context manager that takes the terminal over. Whatever else is printed meanwhile is kept off it."""

    def __init__(self, *, has_bell: bool) -> None:
        self._has_bell = has_bell
        self._frames: Backlog[tuple[Frame, int]] = Backlog()  # each with its number of rings
        self._error: Exception | None = None
        self._printed = _LastLines()
        self._aside = io.TextIOWrapper(self._printed, "utf-8", "backslashreplace", write_through=True)  # type: ignore[type-var]

    def __enter__(self) -> Self:
        self._streams = sys.stdout, sys.stderr
        self._console = PipeSafeConsole(file=sys.stdout, markup=False, emoji=False, highlight=False)
        self._drawer = threading.Thread(target=self._draw_frames, name="display", daemon=True)
        self._drawer.start()
        sys.stdout = self._aside
        if sys.stderr.isatty():
            sys.stderr = self._aside
        return self

    def __exit__(self, *_: object) -> None:
        sys.stdout, sys.stderr = self._streams
        self._frames.close()
        self._drawer.join()

    def show(self, frame: Frame, rings: int = 0) -> None:
        """Have a frame drawn. Raise OSError if the terminal has gone."""
        # This waits briefly, since drawing would otherwise take the processor's time from a measurement.
        self._frames.hand_over((frame, rings))
        if self._error:
            raise self._error

    def forget_printed(self) -> None:
        self._printed.kept = b""

    def last_printed(self) -> str:
        return "".join(self._printed.lines()[-1:])

    def is_shown_within(self, seconds: float) -> bool:
        return self._frames.is_shown_within(seconds)

    def detach(self) -> None:
        """Do nothing, since drawing never holds up the caller."""

    def catch_up(self) -> None:
        """Wait until the latest frame has been drawn. Call it only with the board unpowered."""
        self.is_shown_within(-1)
        if self._error:
            raise self._error

    def _draw_frames(self) -> None:
        console, frame, drawn, rings, next_ring = self._console, None, None, 0, 0.0
        with self._noting_errors():
            console.set_alt_screen(True)
            console.show_cursor(False)
        while None not in (arrived := self._frames.all_within(_TICK)):
            for (frame, more_rings), _ in filter(None, arrived):  # noqa: B007 - only the last is drawn
                rings = more_rings or rings
            if frame:
                now, is_danger = time.monotonic(), frame.state == State.DANGER
                is_inverted = is_danger and int(now / _FLASH) % 2 == 1
                wanted = frame, self._printed.lines(), self._size(), is_inverted
                with self._noting_errors():
                    if wanted != drawn or arrived:
                        drawn, console.size = wanted, wanted[2]
                        screen = laid_out(frame, wanted[1], console, inverted=is_inverted)
                        console.print(Control.home(), screen, end="")
                    if self._has_bell and (rings or is_danger) and now >= next_ring:
                        console.bell()
                        rings, next_ring = max(0, rings - 1), now + (_BETWEEN_RINGS if rings else _ALARM)
            for _, unshown in filter(None, arrived):
                unshown.release()
        with self._noting_errors():
            console.show_cursor(True)
            console.set_alt_screen(False)

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # raised again in the main thread, at its next frame
            self._error = self._error or error

    def _size(self) -> tuple[int, int]:
        """Return the terminal's own size. COLUMNS and LINES do not follow a resize, so they come second."""
        with contextlib.suppress(OSError, ValueError):
            if all(size := os.get_terminal_size(self._console.file.fileno())):
                return size.columns, size.lines
        columns, lines = shutil.get_terminal_size()
        return columns, lines


class _LastLines(io.RawIOBase):
    """Takes what would be printed, and keeps the end of it."""

    kept = b""
    _nowhere = 0

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        """Return a descriptor that leads nowhere, for a library that insists on one."""
        self._nowhere = self._nowhere or os.open(os.devnull, os.O_WRONLY)
        return self._nowhere

    def write(self, data: Any) -> int:
        self.kept = (self.kept + bytes(data))[-2000:]
        return len(data)

    def lines(self) -> list[str]:
        lines = self.kept.decode("utf-8", "replace").splitlines()
        return [each for each in lines if each.strip()][-_LAST_PRINTED:]
