"""What a screen needs in order to show the fixture's contents, whether they are one board or a panel."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar

from db.records import RunRecord

from ..console.printing import say
from ..running.loading import Board, Loading, Site
from .language import tr
from .panel_map import PanelMap
from .states import State


@dataclass(frozen=True)
class Result:
    """How one board ended, as the operator is told."""

    state: State
    action: str  # in English
    record: RunRecord | None = None
    refusal: str = ""  # why it was not tested, if it has no record


class View(ABC):
    """Follows the boards in the fixture through their tests, and describes them."""

    shows_detail: ClassVar[bool]  # it has room for a board's steps, measurements and earlier attempts
    first_action: ClassVar[str]  # what the operator is to do when the station is ready

    def __init__(self) -> None:
        self._waiting: dict[Site, Board] = {}  # the first of them is being tested
        self.results: dict[Site, Result] = {}

    @property
    def records(self) -> list[RunRecord]:
        return [each.record for each in self.results.values() if each.record]

    def clear(self) -> None:
        """Forget the last verdicts, because the next label has been scanned."""
        self.results = {}

    def show_scanned(self, boards: Mapping[Site, Board], empty: Collection[Site], asking: Site) -> None:  # noqa: B027
        """Show which sites have been scanned so far, if the view has sites."""

    def begin(self, loading: Loading) -> None:
        self._waiting, self.results = dict(loading.boards), {}

    @property
    def board_in_test(self) -> Board | None:
        return next(iter(self._waiting.values()), None)

    @property
    def site_in_test(self) -> Site:
        """The site to name in a question or a refusal, or None if there is no need."""
        return None

    def add(self, result: Result, is_retest: bool = False) -> None:
        """Take the result of the board that was being tested, and go on to the next."""
        site = next(iter(self._waiting))
        del self._waiting[site]
        self.results[site] = result

    @property
    def state(self) -> State:
        return State.most_severe(each.state for each in self.results.values())

    def action(self) -> str:
        """Return what the operator is to do with the boards, in the operator's language."""
        return tr(next(iter(self.results.values())).action)

    def suspicion(self, record: RunRecord) -> str:
        """Return a warning if this failure points to one part of the fixture."""
        return ""

    def panel(self, in_test: State | None = None) -> PanelMap | None:
        """Return the panel's map, if there is one, with this state on the board that is being tested."""
        return None

    @abstractmethod
    def details(self) -> list[str]:
        """Return the engineer's lines about the results, for the live screen."""

    @abstractmethod
    def print_result(self, record: RunRecord) -> None:
        """Print one board's verdict as scrolling lines."""

    @abstractmethod
    def print_reason(self, record: RunRecord) -> None:
        """Print the verdict and its reason in a few lines."""

    def print_summary(self) -> None:
        """Print whatever follows the last board's verdict."""
        if any(each.kind == "production" for each in self.records):  # a golden board goes to no bin
            say(self.action(), "bold")
