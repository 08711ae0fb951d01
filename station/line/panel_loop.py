"""The operator's loop for panels: mark, scan, test, and a verdict for each board."""

import re
from collections.abc import Mapping, Sequence

from ..errors import EXIT_CODES, UsageError, gravest
from ..running.labels import unframed
from ..running.panel import EMPTY, Board, Loading, PanelRunner, read_board
from ..signals import Aborted
from .loop import tidy_up
from .panel_map import Tile
from .panel_screens import PanelScreen

_EXIT_CODES = {**EXIT_CODES, "UNSAFE": EXIT_CODES["ERROR"]}


def run_panel(runner: PanelRunner, screen: PanelScreen, loading: Loading) -> int:
    """Returns the exit code of the gravest outcome."""
    return _EXIT_CODES[_test(runner, screen, loading)]


def _test(runner: PanelRunner, screen: PanelScreen, loading: Loading) -> str:
    screen.begin_panel(loading)
    outcomes = []
    for site, result in runner.run(loading):
        if isinstance(result, UsageError):
            screen.board_refused(str(result))
            outcomes.append("USAGE")
            continue
        outcomes.append("UNSAFE" if result.safe is False else result.outcome)
        if not screen.result(result, runner.runners[site].profile):
            runner.stop("the output was closed")
            outcomes.append("ABORTED")
    if not screen.end_panel():
        outcomes.append("ABORTED")
    return gravest(*outcomes)


class PanelShift:
    def __init__(
        self, runner: PanelRunner, screen: PanelScreen, meta: Mapping[str, str], retest: bool
    ) -> None:
        self._runner, self._screen, self._meta = runner, screen, meta
        self._always_retest = retest
        self._gravest = "PASS"
        self._clear_marks()

    def _clear_marks(self) -> None:
        self._skipped: set[int] = set()
        self._retest = self._always_retest

    def run(self) -> int:
        """Until the input ends or something stops it. Returns the exit code of the gravest outcome."""
        try:
            while self._gravest not in ("ABORTED", "UNSAFE"):
                try:
                    loading = self._scan_boards() if self._runner.scans_each_board else self._scan_label()
                    loading = self._runner.retest(loading) if self._retest else loading
                except UsageError as refusal:
                    self._refuse(str(refusal))
                else:
                    self._note(_test(self._runner, self._screen, loading))
                    tidy_up(self._runner.station)
                self._clear_marks()
        except EOFError:
            pass
        except Aborted:
            self._note("ABORTED")
        return _EXIT_CODES[self._gravest]

    def _note(self, outcome: str) -> None:
        self._gravest = gravest(self._gravest, outcome)

    def _refuse(self, reason: str) -> None:
        self._screen.refused(reason)
        if not self._screen.scanner.is_keyboard:  # an operator just scans again; a batch has lost a board
            self._note("USAGE")

    def _scan(self, what: str) -> str | None:
        """None if it was a mark for this panel, and no serial."""
        marks = ["retest"] * self._retest + [f"skip {site}" for site in sorted(self._skipped)]
        with self._runner.interrupts.allowed():
            scanned = self._screen.next_serial(f"Scan {what}{f' ({_listed(marks)})' if marks else ''}: ")
        if scanned is None:
            raise EOFError
        if not (text := unframed(scanned).lower()).startswith("/"):
            return scanned
        named = {int(each) for each in re.findall(r"\d{1,9}", text)}
        if text == "/retest":
            self._retest = True
        elif text == "/clear":
            self._clear_marks()
        elif re.fullmatch(r"/skip[ ,\d]+", text) and named and named <= set(self._runner.sites):
            self._skipped |= named
        else:
            sites = _listed(self._runner.sites)
            self._refuse(f"{text[:40]} is no mark. There are /retest, /clear, and /skip with any of {sites}")
        return None

    def _scan_label(self) -> Loading:
        while True:
            if (scanned := self._scan("a panel")) is None:
                continue
            if not (sites := [site for site in self._runner.sites if site not in self._skipped]):
                raise UsageError("every site is skipped")
            try:
                return Loading.of_label(self._runner.product, scanned, self._meta, sites)
            except UsageError as refusal:
                if not self._screen.scanner.is_keyboard:
                    raise
                self._refuse(str(refusal))  # the marks stay, since the panel does

    def _scan_boards(self) -> Loading:
        boards: dict[int, Board] = {}
        done: set[int] = set()
        while left := [site for site in self._runner.sites if site not in done | self._skipped]:
            site = left[0]
            if done:  # until the first scan, the last panel's verdicts are what matters
                tiles = {each: Tile("SKIP") for each in done | self._skipped} | {site: Tile("SCAN")}
                self._screen.scanning(tiles | {each: Tile("", boards[each].serial) for each in boards})
            try:
                if (scanned := self._scan(f"site {site}, or {EMPTY} if it is empty")) is None:
                    continue
                if unframed(scanned) != EMPTY:
                    boards[site] = read_board(self._runner.product, scanned, self._meta, boards)
            except EOFError:
                if done:
                    self._refuse(f"the input ended before site {site}'s serial")
                raise
            except UsageError as refusal:
                self._refuse(f"site {site}: {refusal}")
                if self._screen.scanner.is_keyboard:  # in a batch, the next line is the next site's
                    continue
            done.add(site)
        return Loading.of_boards({site: each for site, each in boards.items() if site not in self._skipped})


def _listed(items: Sequence[object]) -> str:
    return ", ".join(map(str, items))
