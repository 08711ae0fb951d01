"""What the operator is shown and asked: as scrolling lines, as JSON, or on a live screen."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any, Self

from rich.console import Group, RenderableType
from rich.layout import Layout
from rich.live import Live
from rich.rule import Rule
from rich.text import Text

from db.records import DECIDED, RunRecord, StepRecord
from instruments import StationFault
from instruments.person import Question, Reply
from reports.wording import plain

from ..console import run_text
from ..console.patient_output import PatientOutput
from ..console.printing import console, lines, print_json, results, say, silence, warn
from ..running.labels import unframed
from ..running.runner import Observer
from .scanner import LONGEST, Scanner, is_keyboard
from .shift import Shift

Profile = Sequence[Mapping[str, Any]]
_UNSEEN_SECONDS = 5


class Screen(Observer):
    """Scrolling lines. In a loop they leave out the steps and the table of measurements."""

    def __init__(self, title: str, *, loop: bool = False, profile: bool = False) -> None:
        self.title = title
        self.scanner = Scanner(expects_scans=loop)
        self.shift = Shift()
        self._loop = loop
        self._profile = profile
        self._is_retest = False
        self._was_busy = False
        self._output = PatientOutput()
        self._open = contextlib.ExitStack()

    def __enter__(self) -> Self:
        console(), console(True)  # each sets up its real stream, once
        self._open.enter_context(self._output)
        self._open.enter_context(self.scanner)
        self._begin()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._open.close()
            if self._loop:
                self._end()
        except OSError:
            silence(results())

    def next_serial(self, prompt: str = "Scan a board: ") -> str | None:
        if self._was_busy and self.scanner.discard():
            self.notice("A scan made during the test was ignored. Scan the next board again.")
        self._was_busy = self._is_retest = False
        serial = self._prompt(prompt)
        self._scanned(serial or "")
        return serial

    def answer(self, question: Question, check: Callable[[], None] = lambda: None) -> Reply:
        prompt, is_text = plain(f"{question.text} [{question.hint}]"), question.kind == "text"
        self.scanner.discard()
        if not self.scanner.is_keyboard:
            warn(prompt)
        with self.scanner.expecting_a_scan() if is_text else contextlib.nullcontext():
            while (keyed := self._prompt(f"{prompt} ", check)) is not None:
                if len(keyed) < LONGEST and (reply := question.read(unframed(keyed))) is not None:
                    return reply
                if not self.scanner.is_keyboard:
                    self.scanner.put_back(keyed)  # it may be the next board's serial
                    break
        raise question.unanswered()

    def earlier(self, serial: str, history: list[tuple[str, datetime, str | None]]) -> None:
        self._is_retest = any(outcome in DECIDED for outcome, _, _ in history)
        self.notice(run_text.earlier_text(serial, history))

    def starting(self, step: str, index: int, count: int) -> None:
        self._output.detach()  # the board has power from now until its result

    def finished(self, step: StepRecord) -> None:
        if not self._loop:
            run_text.print_step(step)

    def result(self, record: RunRecord, profile: Profile) -> bool:
        """Returns False if there is no longer anywhere to show it."""
        self._was_busy = True
        self.shift.count(record, self._is_retest)
        try:
            self._output.catch_up()
            self._show(record, run_text.profile_rows(profile) if self._profile else [])
        except OSError:
            silence(results())
            warn(f"The output was closed. {record.serial}: {record.outcome}. {record.reason}")
            return False
        if record.outcome == "FAIL" and self.shift.suspicion:
            self.notice(self.shift.suspicion)
        return True

    def notice(self, text: str) -> None:
        warn(text)

    def left_out(self, skipped: Mapping[str, str]) -> None:
        """Once, before the first board. A single board's table says it too, so there it can wait."""
        if skipped and self._loop:
            self.notice(run_text.left_out_text(skipped))

    def refused(self, reason: str) -> None:
        self.notice(f"NOT TESTED: {reason}")

    def _begin(self) -> None:
        say(self.title, "bold")

    def _end(self) -> None: ...

    def _scanned(self, serial: str) -> None:
        """The last board's verdict no longer applies."""

    def _line(self, echo: Callable[[str], None], check: Callable[[], None] | None) -> str | None:
        def echo_and_check(typed: str) -> None:
            echo(typed)
            for _ in range(10 * _UNSEEN_SECONDS):
                if self._output.is_shown_within(0.1):
                    return
                if check:
                    check()
            raise StationFault("the screen has stalled, so the operator cannot see the question")

        return self.scanner.line(echo_and_check, check)

    def _prompt(self, text: str, check: Callable[[], None] | None = None) -> str | None:
        shown = 0

        def echo(typed: str) -> None:
            nonlocal shown
            line = text + plain(typed)
            print(f"\r{' ' * shown}\r{line}", end="", file=console(True).file, flush=True)
            shown = len(line)

        try:
            return self._line(echo, check)
        finally:
            if shown:
                warn("")

    def _show(self, record: RunRecord, profile: Profile) -> None:
        if not self._loop:
            say()
            run_text.print_measurements(record)
        if profile:
            run_text.print_profile(profile)
        run_text.print_verdict(record)
        if self._loop:
            say(self.shift, "dim")


class JsonScreen(Screen):
    def finished(self, step: StepRecord) -> None: ...
    def _begin(self) -> None: ...

    def left_out(self, skipped: Mapping[str, str]) -> None:
        if skipped:
            warn(run_text.left_out_text(skipped))

    def _show(self, record: RunRecord, profile: Profile) -> None:
        print_json(record.to_json() | ({"profile": profile} if profile else {}))
        if record.outcome not in DECIDED:
            warn(f"{record.outcome}: {record.reason}")
        if record.hold:
            warn(f"HELD: {record.serial} passed, but may not ship: {record.hold}.")
        for each in record.warnings:
            warn(f"Warning: {each}")


class LiveScreen(Screen):
    """The whole terminal, laid out for 80 by 24."""

    def _begin(self) -> None:
        self._record: RunRecord | None = None
        self._serial = self._progress = self._input = ""
        self._notices: list[str] = []
        self._live = Live(console=console(), screen=True, auto_refresh=False)
        self._open.enter_context(self._live)

    def _end(self) -> None:
        if self._record:  # the screen is gone, and its last words may be a warning
            run_text.print_explanation(self._record)
        say(self.shift)

    def _scanned(self, serial: str) -> None:
        if serial:
            self._serial, self._record, self._notices, self._progress = serial.strip(), None, [], ""

    def starting(self, step: str, index: int, count: int) -> None:
        super().starting(step, index, count)
        done = 40 * index // count
        self._progress = f"[{'#' * done}{'.' * (40 - done)}] {index + 1}/{count} {step}"
        self._draw()

    def notice(self, text: str) -> None:
        self._notices.append(text)  # a prompt or a step follows, and draws it

    def _prompt(self, text: str, check: Callable[[], None] | None = None) -> str | None:
        def echo(typed: str) -> None:
            self._input = f"{text}{plain(typed)[-60:]}_"
            self._draw()

        try:
            return self._line(echo, check)
        finally:
            self._input = ""

    def _show(self, record: RunRecord, profile: Profile) -> None:
        self._record, self._progress = record, ""
        self._draw()

    def _middle(self) -> list[RenderableType]:
        notices = [lines(each, "bold yellow") for each in self._notices]
        if self._record:
            verdict, *details = run_text.explanation(self._record, most=3)
            return [run_text.banner(run_text.headline(self._record)), "", verdict, *notices, *details]
        if self._progress:
            testing = lines(f"Testing {self._serial}. Do not touch the board.", "bold")
            return ["", testing, "", self._progress, "", *notices]
        return ["", "Ready. Put a board in the fixture and scan it. Ctrl-C ends the shift.", "", *notices]

    def _draw(self) -> None:
        def one_line(*parts: str | tuple[str, str]) -> Text:
            return Text.assemble(*parts, no_wrap=True, overflow="crop")

        last = [
            one_line((f"{outcome:<8}", run_text.style_of(outcome)), f"{plain(serial):<20} {plain(why)}")
            for serial, outcome, why in list(self.shift.last)[:4]
        ]
        rule, prompt = Rule(style="dim"), lines(self._input or "Testing...", "bold")
        prompt_height = 1 + len(prompt) // console().width
        layout = Layout()
        layout.split_column(
            Layout(Group(one_line((plain(self.title), "bold")), rule), size=2),
            Layout(Group(*self._middle())),
            Layout(Group(rule, one_line(str(self.shift)), *last), size=6),
            Layout(Group(rule, prompt), size=1 + prompt_height),
        )
        self._live.update(layout, refresh=True)


def is_live(loop: bool, profile: bool) -> bool:
    return loop and not profile and is_keyboard() and console().is_interactive


def screen_for(title: str, *, as_json: bool, loop: bool = False, profile: bool = False) -> Screen:
    kind = JsonScreen if as_json else LiveScreen if is_live(loop, profile) else Screen
    return kind(title, loop=loop, profile=profile)
