"""Questions in a pytest run, which are put on the terminal behind pytest's capture."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import pytest

from instruments.person import Question, Reply

from ..bench.station import Station
from .asking import TerminalAnswerer


class UncapturedAnswerer(TerminalAnswerer):
    def __init__(self, config: pytest.Config, station: Station) -> None:
        super().__init__(station)
        self._capture: Any = config.pluginmanager.get_plugin("capturemanager")

    def __call__(self, question: Question) -> Reply:
        with self._uncaptured():
            print(file=sys.stderr, flush=True)  # pytest's own line is unfinished
            return super().__call__(question)

    @contextlib.contextmanager
    def _uncaptured(self) -> Iterator[None]:
        if self._capture:
            self._capture.suspend(in_=True)
        try:
            yield
        finally:
            if self._capture:
                self._capture.resume()
