"""The three screens, for a panel."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from rich.console import Group
from rich.layout import Layout
from rich.text import Text

from db.records import DECIDED, RunRecord, StepRecord
from instruments.person import Question, Reply
from reports.wording import plain

from ..console import run_text
from ..console.printing import console, lines, results, say, silence
from ..running.panel import Loading
from .panel_map import Tile, panel_map
from .screens import JsonScreen, LiveScreen, Profile, Screen, is_live
from .shift import Shift

_TEXT_LINES = 8  # of the live screen, at the least


class PanelScreen(Screen):
    """Scrolling lines: each board's verdict as it comes, and then the whole panel."""

    def __init__(self, title: str, layout: Sequence[Sequence[int]], *, loop: bool, profile: bool) -> None:
        super().__init__(title, loop=loop, profile=profile)
        self._layout = layout
        self._tiles: dict[int, Tile] = {}
        self._waiting: list[int] = []  # the first is being tested
        self._records: list[RunRecord] = []
        self._by_site: defaultdict[int, Shift] = defaultdict(Shift)

    def scanning(self, tiles: Mapping[int, Tile]) -> None:
        """Some of the next panel's boards have been scanned."""
        self._tiles = dict(tiles)

    def begin_panel(self, loading: Loading) -> None:
        self._tiles = {site: Tile("SKIP") for row in self._layout for site in row}
        self._tiles |= {site: Tile("PASS", board.serial) for site, board in loading.passed.items()}
        self._tiles |= {site: Tile("", board.serial) for site, board in loading.boards.items()}
        self._waiting, self._records = list(loading.boards), []

    def _mark(self, word: str) -> None:
        site = self._waiting[0]
        self._tiles[site] = replace(self._tiles[site], word=word)

    def starting(self, step: str, index: int, count: int) -> None:
        self._mark("TESTING")
        super().starting(step, index, count)

    def finished(self, step: StepRecord) -> None: ...

    def answer(self, question: Question, check: Callable[[], None] = lambda: None) -> Reply:
        return super().answer(replace(question, text=f"Site {self._waiting[0]}: {question.text}"), check)

    def result(self, record: RunRecord, profile: Profile) -> bool:
        self._mark(run_text.headline(record))
        site = self._waiting.pop(0)
        self._records.append(record)
        self._by_site[site].count(record, self._is_retest)
        is_shown, self._is_retest = super().result(record, profile), False
        if record.outcome == "FAIL" and (failure := self._by_site[site].repeated_failure):
            self.notice(
                f"Site {site} is suspect: it failed {failure} on three panels in a row. "
                f"Look at its probes, and run station doctor --site {site}."
            )
        return is_shown

    def board_refused(self, reason: str) -> None:
        self._mark("REFUSED")
        self.refused(f"site {self._waiting.pop(0)}: {reason}")

    def end_panel(self) -> bool:
        """Returns False if there is no longer anywhere to show it."""
        try:
            self._show_panel()
        except OSError:
            silence(results())
            return False
        return True

    def _show(self, record: RunRecord, profile: Profile) -> None:
        if profile:
            run_text.print_profile(profile)
        _print_board(record)

    def _show_panel(self) -> None:
        say()
        console().print(panel_map(self._layout, self._tiles, lines=30))
        if self._loop:
            say(self.shift, "dim")

    def left_out(self, skipped: Mapping[str, str]) -> None:
        if skipped:
            self.notice(run_text.left_out_text(skipped))


def _print_board(record: RunRecord) -> None:
    first, *rest = run_text.explanation(record, most=3)
    for line in (Text(f"Site {record.site}  ") + first, *(Text(" " * 8) + each for each in rest)):
        console().print(line, soft_wrap=not console().is_terminal)


class JsonPanelScreen(JsonScreen, PanelScreen):
    def _show_panel(self) -> None: ...


class LivePanelScreen(PanelScreen, LiveScreen):
    def _end(self) -> None:
        for record in self._records:  # the screen is gone, and its last words may be a warning
            _print_board(record)
        say(self.shift)

    def _scanned(self, serial: str) -> None:
        super()._scanned(serial)
        if serial:
            self._tiles, self._records = {}, []

    def earlier(self, serial: str, history: list[tuple[str, datetime, str | None]]) -> None:
        """There is no room for each board's history, so a line counts the boards that have one."""
        self._is_retest = any(outcome in DECIDED for outcome, _, _ in history)

    def notice(self, text: str) -> None:
        if text not in self._notices:
            super().notice(text)

    def _show(self, record: RunRecord, profile: Profile) -> None:
        for warning in record.warnings:
            self.notice(f"Warning: {warning}")
        self._progress = ""
        self._draw()

    def _show_panel(self) -> None:
        self._draw()

    def _status(self) -> str:
        if self._waiting:
            return f"Do not touch the panel. {self._progress}"
        if not self._records:
            return "Put a panel in the fixture and scan it. Ctrl-C ends the shift."
        again = [str(each.site) for each in self._records if each.attempt > 1]
        tested_before = f" Tested before: {', '.join(again)}." if again else ""
        return f"Panel {self._records[0].panel} is done.{tested_before}"

    def _draw(self) -> None:
        def one_line(text: object, style: str = "") -> Text:
            return Text(plain(str(text)), style, no_wrap=True, overflow="ellipsis")

        def why(record: RunRecord) -> Text:
            word, reason = run_text.headline(record), (record.hold or record.reason).partition("\n")[0]
            return one_line(f"{record.site} {word}  {reason}", run_text.style_of(word))

        prompt = lines(self._input or "Testing...", "bold")
        middle = Group(
            panel_map(self._layout, self._tiles, console().height - _TEXT_LINES),
            *(lines(each, "bold yellow") for each in self._notices),
            *(why(each) for each in self._records if run_text.headline(each) != "PASS"),
        )
        layout = Layout()
        layout.split_column(
            Layout(Group(one_line(self.title, "bold"), one_line(self._status())), size=2),
            Layout(middle),
            Layout(Group(one_line(self.shift, "dim"), prompt), size=2 + len(prompt) // console().width),
        )
        self._live.update(layout, refresh=True)


def panel_screen_for(
    title: str, layout: Sequence[Sequence[int]], *, as_json: bool, loop: bool = False, profile: bool = False
) -> PanelScreen:
    kind = JsonPanelScreen if as_json else LivePanelScreen if is_live(loop, profile) else PanelScreen
    return kind(title, layout, loop=loop, profile=profile)
