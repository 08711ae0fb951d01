"""The operator's loop on a terminal: the whole screen shows one state, and one line says what to do."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from db.records import RunRecord
from instruments.person import Question, Reply
from reports.wording import plain

from ..console import run_text
from ..console.printing import say
from ..running.loading import Loading
from ..signals import Aborted, Interrupts
from .display import Display
from .frame import Frame
from .language import tr
from .screens import Check, Profile, Screen
from .states import SCAN_AGAIN, TECHNICIAN, State
from .view import View

_PASS_RINGS, _OTHER_RINGS = 1, 3


class LiveScreen(Screen):
    def __init__(self, title: str, view: View, *, has_bell: bool) -> None:
        super().__init__(title, view, loop=True)
        self._output = self._display = Display(has_bell=has_bell)
        self._notices: list[str] = []  # until the next scan
        self._hook_trouble: tuple[str, ...] = ()  # until the hook has caught up
        self._history: list[str] = []
        self._step, self._progress = "", 0.0
        self._question = self._prompt = self._refusal = self._danger = ""

    def _frame(self) -> Frame:
        view, board = self.view, self.view.board_in_test
        if self._danger:
            return Frame(State.DANGER, tr(State.DANGER.action), details=(self._danger,))
        if board:
            state = State.ASK if self._question else State.TESTING
            details = (f"{board.serial}  {self._step}", *self._history)
            action = self._question or tr(state.action)
            return Frame(state, action, panel=view.panel(state), progress=self._progress, details=details)
        if self._refusal:
            return Frame(State.REFUSED, tr(SCAN_AGAIN), details=(self._refusal,))
        if view.results:
            details = (*view.details(), *self._history)
            return Frame(view.state, view.action(), panel=view.panel(), details=details)
        commands = tr("Commands: /lot NAME, /operator NAME and /quit")
        return Frame(State.READY, tr(view.first_action), panel=view.panel(), details=("", commands))

    def _draw(self, rings: int = 0) -> None:
        frame = self._frame()
        frame = replace(frame, title=self.title, prompt=self._prompt)
        if frame.state != State.DANGER:
            frame = replace(
                frame,
                notices=(*self._notices, *self._hook_trouble[:1]),
                details=(*frame.details, *self._hook_trouble[1:]),
                last_boards=tuple(f"{word:<8}{serial:<20} {why}" for serial, word, why in self.shift.last),
                counters=str(self.shift),
            )
        self._display.show(frame, rings)

    def _draw_if_open(self, rings: int = 0) -> None:
        with contextlib.suppress(OSError):  # the next step or prompt meets it again, and ends the shift
            self._draw(rings)

    def _end(self) -> None:
        """Print what must not vanish with the screen."""
        if self._danger and not self.view.records:  # it arose before any test, and the command reports it
            return
        is_broken = any(each.action == TECHNICIAN for each in self.view.results.values())
        if self._danger or is_broken:
            run_text.print_banner(run_text.DANGER if self._danger else State.ERROR.name)
            say(tr(State.DANGER.action if self._danger else TECHNICIAN), "bold")
        for record in self.view.records:
            self.view.print_reason(record)
        for each in self._hook_trouble[1:]:
            say(each, "yellow")
        say(self.shift)

    def _clear(self) -> None:
        super()._clear()
        self._notices, self._history, self._refusal = [], [], ""

    def _show_title(self) -> None: ...
    def _show_refusal(self, reason: str) -> None: ...
    def hook_printed(self, text: str) -> None: ...

    def _show_history(self, text: str) -> None:
        if self.view.shows_detail:
            self._history = [text]

    def notice(self, text: str) -> None:
        if text not in self._notices:
            self._notices.append(text)  # a prompt or a step follows, and draws it

    def results_waiting(self, count: int, problem: str) -> None:
        told = tr("Results that have not been sent: {count}. Tell a technician.", count=count)
        self._hook_trouble = (told, run_text.waiting_text(count, problem)) if count else ()
        self._draw_if_open()

    def scan_refused(self, reason: str) -> None:
        self._refusal = reason
        self._draw_if_open(_OTHER_RINGS)

    def begin_loading(self, loading: Loading) -> None:
        super().begin_loading(loading)
        self._step, self._progress = "", 0.0
        self._draw_if_open()

    def starting(self, step: str, index: int, count: int) -> None:
        self._step, self._progress = f"{index + 1}/{count} {step}", index / count
        self._display.forget_printed()
        self._draw()

    def _answer(self, question: Question, check: Check) -> Reply:
        with self._asking():
            return super()._answer(question, check)

    def _input_line(self, check: Check) -> str | None:
        self._question = self._display.last_printed() or tr("scan or type")
        with self._asking():
            return super()._input_line(check)

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._question = ""
            self._draw_if_open()

    def _put(self, question: str, hint: str) -> str:
        self._question = f"{question} [{hint}]"
        return "> "

    def read_line(self, text: str, check: Check | None = None, *, blank_too: bool = False) -> str | None:
        def echo(typed: str) -> None:
            self._prompt = f"{text}{plain(typed)[-60:]}_"
            self._draw()

        try:
            return self._line(echo, check, blank_too)
        finally:
            self._prompt = ""

    def _show(self, record: RunRecord, profile: Profile) -> None:
        if record.safe is False:
            self._danger = record.reason
        if self.view.board_in_test:  # the last verdict is drawn with the summary
            self._step, self._progress = "", 0.0
            self._draw()

    def _show_summary(self) -> None:
        self._draw(_PASS_RINGS if self.view.state == State.PASS else _OTHER_RINGS)
        self._display.catch_up()

    def warn_of_danger(self, reason: str, interrupts: Interrupts) -> None:
        """Show DANGER until Enter is pressed by itself, which a scan cannot do, or a new signal comes."""
        self._danger, self._prompt = reason, tr("When the power has been switched off, press Enter.")
        with contextlib.suppress(OSError, Aborted), interrupts.allowed(new_only=True):
            self._draw()
            self.scanner.wait_for_enter()
