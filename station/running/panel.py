"""A panel's boards, tested in turn. Each has the whole bench to itself, and a run like any other."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from db import boards
from db.identity import key_of
from db.queries import Filter
from db.records import RunRecord
from instruments import Refused, StationFault, sites
from sequences.plan import Plan
from sequences.product import Product

from ..errors import UsageError
from . import labels
from .runner import Runner

EMPTY = "-"  # in place of a serial


@dataclass(frozen=True)
class Board:
    serial: str
    meta: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Loading:
    """What is to be tested of the panel in the fixture."""

    panel: str
    boards: dict[int, Board]  # by site
    passed: dict[int, Board] = field(default_factory=dict)  # earlier, and so left out of a retest

    @classmethod
    def of_label(
        cls, product: Product, scanned: str, meta: Mapping[str, str], sites: Collection[int]
    ) -> "Loading":
        assert product.panel
        panel, meta = labels.read_label(product, scanned, meta)
        serials = {site: labels.label("serial", product.panel.serial_at(panel, site)) for site in sites}
        return cls(panel, {site: Board(serial, meta) for site, serial in serials.items()})

    @classmethod
    def of_scans(
        cls, product: Product, scans: Sequence[str], meta: Mapping[str, str], sites: Sequence[int]
    ) -> "Loading":
        """Of the panel's label, or else of a serial for each site."""
        if product.panel and product.panel.serial:
            if len(scans) > 1:
                raise UsageError("give one serial, the panel's: the boards' follow from it")
            return cls.of_label(product, scans[0], meta, sites)
        if len(scans) != len(sites):
            raise UsageError(
                f"give --serial once for each of the sites {', '.join(map(str, sites))}, with {EMPTY} for "
                "one that is empty. For one board, give --site."
            )
        boards: dict[int, Board] = {}
        for site, scanned in zip(sites, scans, strict=True):
            if labels.unframed(scanned) != EMPTY:
                boards[site] = read_board(product, scanned, meta, boards)
        return cls.of_boards(boards)

    @classmethod
    def of_boards(cls, scanned: dict[int, Board]) -> "Loading":
        """A panel with no label of its own goes by its first board's serial."""
        if not scanned:
            raise UsageError("every site is marked as empty")
        return cls(next(iter(scanned.values())).serial, scanned)


def read_board(product: Product, scanned: str, meta: Mapping[str, str], others: Mapping[int, Board]) -> Board:
    board = Board(*labels.read_label(product, scanned, meta))
    spelling = str if product.serial_case_matters else key_of
    for site, other in others.items():
        if spelling(other.serial) == spelling(board.serial):
            raise UsageError(f"{board.serial} is already at site {site}")
    return board


class PanelRunner:
    def __init__(self, runner: Runner, plans: Mapping[int, Plan] | None = None) -> None:
        """`runner` is the pattern for each site's. With `plans`, the sites are those, each with its own."""
        self.station, self.product, self.interrupts = runner.station, runner.plan.product, runner.interrupts
        self.scans_each_board = not (self.product.panel and self.product.panel.serial)
        self._store = runner.store
        self._untested: tuple[str, str] | None = None  # the outcome and reason of the panel's other boards
        plans = plans or dict.fromkeys(self.station.sites, runner.plan)
        self.sites = list(plans)
        # Each site has a calibration and a golden-board check of its own, which its runner loads.
        self.runners: dict[int, Runner] = {}
        for site in self.sites:
            self.station.go_to(site)
            self.runners[site] = replace(runner, plan=plans[site])

    def preflight(self) -> None:
        """Raise unless some site can be tested."""
        refusals = []
        for site, runner in self.runners.items():
            self.station.go_to(site)
            try:
                runner.preflight()
            except Refused as refusal:
                refusals.append(str(refusal))
            else:
                return
        raise StationFault("\n".join(dict.fromkeys(refusals)))

    def retest(self, loading: Loading) -> Loading:
        """Only the boards that have been tried and may not ship. One that was crossed out never was."""
        shippable = {}
        with self._store.database.read() as connection:
            for site, board in loading.boards.items():
                where = Filter(
                    product=self.product.name, serial=board.serial, simulated=self.station.simulated
                )
                if found := boards.find(connection, where):
                    shippable[site] = all(each.shippable for each in found)
        if all(shippable.values()):
            raise UsageError(f"no board of panel {loading.panel} has failed, so there is none to retest")
        return Loading(
            loading.panel,
            {site: loading.boards[site] for site, may in shippable.items() if not may},
            {site: loading.boards[site] for site, may in shippable.items() if may},
        )

    def run(self, loading: Loading) -> Iterator[tuple[int, RunRecord | UsageError]]:
        """Each record is on disk, and the bench safe, before it is given. A board may also be refused."""
        self._untested = None
        self.station.wear.count_insertion()
        with self.station.loaded({site: board.serial for site, board in loading.boards.items()}):
            for site, board in loading.boards.items():
                if signal := self.interrupts.received:
                    self.stop(f"stopped by {signal.name}")
                self.station.go_to(site)
                try:
                    record = self.runners[site].run(
                        board.serial, board.meta, panel=loading.panel, untested=self._untested
                    )
                except UsageError as refusal:
                    yield site, refusal
                    continue
                self._untested = self._untested or self._fate_of_the_rest(record)
                yield site, record

    def stop(self, reason: str) -> None:
        """Power no more boards of this panel."""
        self._untested = self._untested or ("ABORTED", reason)

    def _fate_of_the_rest(self, record: RunRecord) -> tuple[str, str] | None:
        if record.outcome == "ABORTED":
            return "ABORTED", record.reason
        if record.outcome == "ERROR" and (
            record.safe is False or not sites.shared_instruments_answer(self.station.rack)
        ):
            return "ERROR", f"not tested, since the bench failed at site {record.site}: {record.reason}"
        return None
