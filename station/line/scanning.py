"""Asking the operator what is in the fixture: the labels, and for a panel the marks such as /skip."""

import re
from collections.abc import Mapping, Sequence

from ..errors import UsageError
from ..running.fixture_runner import FixtureRunner
from ..running.labels import unframed
from ..running.loading import EMPTY, Board, Loading, Site, read_board, scans_each_board
from .screens import Screen


class Scanning:
    """Turns the operator's scans into one loading after another."""

    def __init__(self, runner: FixtureRunner, screen: Screen, meta: Mapping[str, str], retest: bool) -> None:
        self._runner, self._screen, self._meta = runner, screen, meta
        self._product = runner.product
        self._always_retest = retest
        self.has_refused = False  # whether any scan so far was refused
        self._clear_marks()

    def next_loading(self) -> Loading | None:
        """Return what to test next, or None if it was refused. Raise EOFError at the end of the input."""
        self._clear_marks()
        try:
            loading = self._scan_each_board() if scans_each_board(self._product) else self._scan_one_label()
            return self._runner.retest(loading) if self._retest else loading
        except UsageError as refusal:
            self._refuse(str(refusal))
            return None

    def _clear_marks(self) -> None:
        self._skipped: set[Site] = set()
        self._retest = self._always_retest

    def _refuse(self, reason: str) -> None:
        self._screen.refused(reason)
        self.has_refused = True

    def _scan(self, what: str) -> str | None:
        """Return the next label, or None if the operator gave a mark instead."""
        skipped = [f"skip {site}" for site in self._runner.sites if site in self._skipped]
        marks = ["retest", *skipped] if self._retest else skipped
        with self._runner.interrupts.allowed():
            scanned = self._screen.next_serial(f"Scan {what}{f' ({_listed(marks)})' if marks else ''}: ")
        if scanned is None:
            raise EOFError
        text = unframed(scanned).lower()
        if self._product.panel and text.startswith("/"):
            self._take_mark(text)
            return None
        return scanned

    def _take_mark(self, text: str) -> None:
        named: set[Site] = {int(each) for each in re.findall(r"\d{1,9}", text)}
        if text == "/retest":
            self._retest = True
        elif text == "/clear":
            self._clear_marks()
        elif re.fullmatch(r"/skip[ ,\d]+", text) and named and named <= set(self._runner.sites):
            self._skipped |= named
        else:
            sites = _listed(self._runner.sites)
            self._refuse(f"{text[:40]} is no mark. There are /retest, /clear, and /skip with any of {sites}")

    def _scan_one_label(self) -> Loading:
        while True:
            if (scanned := self._scan("a panel" if self._product.panel else "a board")) is None:
                continue
            if not (sites := [site for site in self._runner.sites if site not in self._skipped]):
                raise UsageError("every site is skipped")
            try:
                return Loading.of_label(self._product, scanned, self._meta, sites)
            except UsageError as refusal:
                if not self._screen.scanner.is_keyboard:
                    raise
                self._refuse(str(refusal))  # the same panel is still in the fixture, so its marks stay

    def _scan_each_board(self) -> Loading:
        boards: dict[Site, Board] = {}
        done: set[Site] = set()
        while left := [site for site in self._runner.sites if site not in done | self._skipped]:
            site = left[0]
            if done:  # until the first scan, the screen keeps the last panel's verdicts
                self._screen.view.show_scanned(boards, (done | self._skipped) - boards.keys(), site)
            try:
                if (scanned := self._scan(f"site {site}, or {EMPTY} if it is empty")) is None:
                    continue
                if unframed(scanned) != EMPTY:
                    boards[site] = read_board(self._product, scanned, self._meta, boards)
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
