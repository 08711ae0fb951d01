"""Forwarding finished runs to another database, until it has each of them with its final verdict.

No progress is kept on disk. What the target lacks is worked out from the target itself, and a run
goes over in one transaction under a unique id, so an interruption at any point loses and repeats nothing.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Connection, case, delete, func, insert, select, update

from . import boards, order, rows, schema, writer_locks
from .connect import Database, DatabaseTrouble, NotOurDatabase
from .identity import BoardKey
from .queries import Filter
from .records import DECIDED, FixtureCalibration, Outcome, RunRecord
from .store import close_dead_runs

_BATCH = 500
_RUNS_PER_TRANSACTION = 25
_BYTES_PER_TRANSACTION = 25_000_000  # counts attachments only
_RUN = schema.runs.c
_UNSETTLED = (Outcome.RUNNING, Outcome.INTERRUPTED)
_STEP_COUNT = select(func.count()).where(schema.steps.c.run == _RUN.id).scalar_subquery()
_Item = TypeVar("_Item")


class _Mark(NamedTuple):
    """A fingerprint of a database's runs up to one row. While it matches, none was lost or replaced."""

    row: int = 0
    run_id: str | None = None
    outcomes: frozenset[tuple[Any, ...]] = frozenset()

    @classmethod
    def of(cls, connection: Connection, row: int) -> "_Mark":
        counts = select(_RUN.outcome, func.count()).where(_RUN.id <= row).group_by(_RUN.outcome)
        run_id = connection.scalar(select(_RUN.run_id).where(_RUN.id == row))
        return cls(row, run_id, frozenset(map(tuple, connection.execute(counts))))


class Forwarder:
    def __init__(self, source: Database, target: Database, where: Filter | None = None) -> None:
        if str(source) == str(target):
            raise NotOurDatabase(f"{source} cannot be forwarded to itself")
        self._source = source
        self._target = target
        self._where = (where or Filter()).where()
        # These cache what the last pass found, only to save the next pass from asking again.
        self._mark = _Mark()
        self._arrived: set[tuple[str, str]] = set()
        self._heard: set[str] = set()

    def forward(self) -> int:
        """Send the runs that the target lacks, and return how many were sent."""
        with contextlib.suppress(DatabaseTrouble), self._source.guard():  # a full disk must not stop the rest
            self._close_dead_runs()
        with self._source.read() as source:
            calibrations = [
                vars(rows.from_row(FixtureCalibration, row))
                for row in source.execute(select(schema.fixture_calibrations))
            ]
            query = select(_RUN.run_id, _RUN.outcome).where(_RUN.owner.is_(None), *self._where)
            finished = [(row.run_id, row.outcome) for row in source.execute(query.order_by(_RUN.id))]
            heard = set(source.scalars(select(schema.heard_of.c.run_id)))
        mark, self._mark = self._mark, _Mark()  # if this pass fails, the next one trusts no cache
        with self._target.guard(), self._target.connect_to_write() as target:
            with target.begin():
                if self._target.path:
                    close_dead_runs(target, self._target.path)
                if calibrations:
                    target.execute(rows.insert_new(target, schema.fixture_calibrations), calibrations)
                if not (mark.row and mark == _Mark.of(target, mark.row) and heard >= self._heard):
                    mark, self._arrived = _Mark(), set()
            waiting = [each for each in finished if each not in self._arrived]
            sent = sum(self._send(target, batch) for batch in _batches(waiting, _BATCH))
            with target.begin():
                reached = _Mark.of(target, target.scalar(select(func.max(_RUN.id))) or 0)
                troubled = _troubled(target, mark.row)
        known = heard | {run_id for run_id, _ in finished}
        news = [each for each in troubled if each["run_id"] not in known]
        self._tell_source(news)
        self._mark, self._heard = reached, heard | {each["run_id"] for each in news}
        self._arrived = {(run_id, outcome) for run_id, outcome in finished if outcome not in _UNSETTLED}
        return sent

    def _close_dead_runs(self) -> None:
        """Mark the source's runs as INTERRUPTED if their process has died, so that they are forwarded.

        A failure that was measured before a station died must hold the board without waiting for a restart.
        """
        path = self._source.path
        if path is None or not self._source.is_writable_file():
            return
        with self._source.read() as source:
            writers = set(source.scalars(select(_RUN.owner).where(_RUN.owner.is_not(None))))
        if not all(writer_locks.is_alive(path, each) for each in writers):
            with self._writing_to_source() as source:
                close_dead_runs(source, path)

    @contextlib.contextmanager
    def _writing_to_source(self) -> Iterator[Connection]:
        with self._source.guard(), self._source.connect_to_write() as source, source.begin():
            yield source

    def _send(self, target: Connection, batch: Sequence[tuple[str, str]]) -> int:
        run_ids = [run_id for run_id, _ in batch]
        with target.begin():
            there = _progress(target, run_ids)
        with self._source.read() as source:
            here, heaviest = _progress(source, run_ids), _most_attached(source, run_ids)
        lacking = [
            each for each in run_ids if each in here and (each not in there or here[each] > there[each])
        ]
        sent = 0
        size = min(_RUNS_PER_TRANSACTION, 1 + _BYTES_PER_TRANSACTION // max(1, heaviest))
        for some in _batches(lacking, size):
            with self._source.read() as source:
                query = select(_RUN.id).where(_RUN.run_id.in_(some), _RUN.owner.is_(None)).order_by(_RUN.id)
                records = rows.load_runs(source, list(source.scalars(query)), transcripts=True, contents=True)
                recipes = rows.load_recipes(source, {each.recipe for each in records if each.recipe})
            for record in records:
                record.recipe_content = recipes.get(record.recipe or "")
            sent += copy_runs(target, records)
        if any(each not in here for each in run_ids):
            raise DatabaseTrouble(f"{self._source} was replaced during the sync: sync again")
        return sent

    def _tell_source(self, news: list[rows.Row]) -> None:
        """Store in the source which runs did not pass at other stations.

        A station that has heard of a failure elsewhere can prove that its own retest came later.
        """
        if news and self._source.is_writable_file():
            # If this fails, a board is only held for longer, and the next pass tries again.
            with contextlib.suppress(DatabaseTrouble), self._writing_to_source() as source:
                source.execute(rows.insert_new(source, schema.heard_of), news)


def _batches(items: Sequence[_Item], size: int) -> Iterator[Sequence[_Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _most_attached(connection: Connection, run_ids: Sequence[str]) -> int:
    """Return the largest total size of the attachments of any one of these runs, in bytes."""
    attached = schema.attachments.c
    query = select(func.sum(attached.size)).where(attached.run == _RUN.id, _RUN.run_id.in_(run_ids))
    return max(connection.scalars(query.group_by(attached.run)), default=0)


def _troubled(connection: Connection, after_row: int) -> list[rows.Row]:
    """Return the runs after this row that ended without passing, as rows for the `heard_of` table."""
    query = select(*(_RUN[column.name] for column in schema.heard_of.c))
    query = query.where(_RUN.id > after_row, _RUN.outcome.not_in((Outcome.PASS, Outcome.RUNNING)))
    return [dict(row) for row in connection.execute(query).mappings()]


def _rank(outcome: str, steps: int) -> tuple[int, int]:
    """Return a key that orders two copies of one run. The later copy has the higher key.

    A copy made during a run is closed as INTERRUPTED with the steps so far, so it ranks lowest. A verdict
    becomes ERROR if the station cannot be sure that it was stored, so ERROR ranks above PASS and FAIL. A run
    that is still live is replaced only by its final outcome.
    """
    if outcome == Outcome.INTERRUPTED:
        return 0, steps
    return (1 if outcome == Outcome.RUNNING else 2 if outcome in DECIDED else 3), 0


def _progress(connection: Connection, run_ids: Sequence[str]) -> dict[str, tuple[int, int]]:
    steps = case((_RUN.outcome == Outcome.INTERRUPTED, _STEP_COUNT), else_=0).label("steps")
    found = connection.execute(select(_RUN.run_id, _RUN.outcome, steps).where(_RUN.run_id.in_(run_ids)))
    return {row.run_id: _rank(row.outcome, row.steps) for row in found}


def copy_runs(target: Connection, records: Sequence[RunRecord]) -> int:
    """Store each finished run unless the same or a later copy is there, and return how many were stored."""
    limits = {key: row for record in records for key, row in rows.step_rows(0, record)[1].items()}
    # Stations share limits and recipes. To avoid deadlock, these go in sorted, in their own transaction.
    with target.begin():
        if limits:
            target.execute(rows.insert_new(target, schema.limits), [limits[key] for key in sorted(limits)])
        rows.save_recipes(target, records)
    copied: list[BoardKey] = []
    with target.begin():
        boards.lock(target, [record.key for record in records])
        there = _progress(target, [record.run_id for record in records])
        for record in records:
            if record.run_id not in there or _rank(record.outcome, len(record.steps)) > there[record.run_id]:
                _write(target, record, replacing=record.run_id in there)
                copied.append(record.key)
        for keys in _batches(copied, _BATCH):
            boards.refresh(target, keys)
    return len(copied)


def _write(target: Connection, record: RunRecord, replacing: bool) -> None:
    if not record.sequence:  # it was never in a database
        order.place(target, record)
    row = rows.run_row(record)
    if replacing:
        statement: Any = update(schema.runs).where(_RUN.run_id == record.run_id)
        run = target.scalar(statement.values({**row, "owner": None}).returning(_RUN.id))
    else:
        run = target.scalar(insert(schema.runs).returning(_RUN.id), {**row, "own": False})
    steps, _, measurements = rows.step_rows(run, record)
    for table, values in (
        (schema.run_details, [rows.details_row(run, record)]),
        (schema.run_instruments, rows.instrument_rows(run, record)),
        (schema.run_meta, rows.meta_rows(run, record)),
        (schema.answers, rows.answer_rows(run, record)),
        (schema.attachments, rows.attachment_rows(run, record)),
        (schema.steps, steps),
        (schema.measurements, measurements),
    ):
        if replacing:
            target.execute(delete(table).where(table.c.run == run))
        if values:
            target.execute(insert(table), values)
