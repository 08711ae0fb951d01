"""Questions in a pytest run, which are put on the terminal behind pytest's capture."""

import contextlib
from collections.abc import Iterator
from typing import Any

import pytest

from instruments.person import Question, Reply
from sequences.step import BUILT_IN_TIMEOUT

from ..bench.station import Station
from ..line.screens import Screen


class TerminalAnswerer:
    def __init__(self, config: pytest.Config, station: Station) -> None:
        self._capture: Any = config.pluginmanager.get_plugin("capturemanager")
        self._station = station
        self._screen: Screen | None = None  # one for the session, since it may have read ahead in a pipe

    def __call__(self, question: Question) -> Reply:
        timeline = self._station.timeline
        with self._uncaptured(), contextlib.ExitStack() as stack:
            if timeline.deadline is None:
                seconds = self._station.config.step_timeout or BUILT_IN_TIMEOUT
                stack.enter_context(timeline.limited(f"the question {question.text!r}", seconds))
            self._screen = self._screen or Screen("")
            return stack.enter_context(self._screen).answer(question, timeline.check_deadline)

    @contextlib.contextmanager
    def _uncaptured(self) -> Iterator[None]:
        if self._capture:
            self._capture.suspend(in_=True)
        try:
            yield
        finally:
            if self._capture:
                self._capture.resume()
