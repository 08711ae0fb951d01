"""The station's own SQLite file: writing runs so that none is lost and none is false."""

import contextlib
import os
import sqlite3
import uuid
from collections.abc import Iterator
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from operator import itemgetter
from pathlib import Path
from typing import Any, cast

from filelock import FileLock
from sqlalchemy import Connection, Table, bindparam, func, insert, select, update
from sqlalchemy.dialects import sqlite

from . import boards, order, rows, writer_locks
from .connect import Database, DatabaseTrouble, NotOurDatabase
from .identity import BoardKey
from .queries import IN_ORDER, Filter
from .records import FixtureCalibration, Outcome, RunRecord
from .schema import (
    answers,
    attachments,
    fixture_calibrations,
    limits,
    measurements,
    run_details,
    run_instruments,
    run_meta,
    runs,
    steps,
)

Attempt = tuple[Outcome, datetime, str | None]  # outcome, start, first failure

_HISTORY = (
    select(runs.c.serial, runs.c.outcome, runs.c.started_at, runs.c.first_failure)
    .where(*order.has_key(runs), runs.c.kind == bindparam("kind"))
    .order_by(*IN_ORDER)
)
_LAST_SEQUENCE = select(func.max(runs.c.sequence))
_LAST_TIME = (
    select(runs.c.started_at, runs.c.finished_at).where(runs.c.own).order_by(runs.c.id.desc()).limit(1)
)
_START = insert(runs)
_FINISH = update(runs).where(runs.c.id == bindparam("which"))
_DETAILS = insert(run_details).prefix_with("OR REPLACE")
_CLOCK_SLACK = timedelta(seconds=1)  # a time service makes small steps


def close_dead_runs(connection: Connection, database: Path) -> None:
    """Mark as INTERRUPTED the runs whose process has died."""
    for owner in set(connection.scalars(select(runs.c.owner).where(runs.c.owner.is_not(None)))):
        if not writer_locks.is_alive(database, str(owner)):
            closing = update(runs).where(runs.c.owner == owner)
            closing = closing.values(
                outcome=Outcome.INTERRUPTED, reason="the station's process died", owner=None
            )
            keys = connection.execute(select(*runs.c[BoardKey._fields]).where(runs.c.owner == owner)).all()
            connection.execute(closing)
            boards.refresh(connection, [BoardKey(**key._asdict()) for key in keys])
            writer_locks.forget(database, str(owner))


def _hold(record: RunRecord, board_rows: list[rows.Row]) -> str:
    """Return why a board that passed this production run may still not ship, or "" if there is no hold."""
    if record.kind != "production" or record.outcome != Outcome.PASS:
        return ""
    (board,) = (row for row in board_rows if not row["exact"] or row["serial"] == record.serial)
    return "" if board["shippable"] else str(board["reason"])


class Store:
    """A writer to a station's SQLite file. Any number of stations may have one open on the same file."""

    def __init__(self, where: str | os.PathLike[str]) -> None:
        self.database = Database(where)
        if self.database.path is None:
            raise NotOurDatabase(
                "a station writes to its own SQLite file; forward it to a server with station sync"
            )
        self._path = self.database.path
        self._connection = self.database.connect_to_write()
        self._file = self._path.stat().st_ino
        self._is_synced = True
        self._known_limits: set[int] = set()
        self._inserts = {
            table: (str(insert(table).compile(dialect=sqlite.dialect())), itemgetter(*table.c.keys()))
            for table in (steps, measurements, run_instruments, run_meta, answers, attachments)
        }
        self._owner = uuid.uuid4().hex
        self._alive = FileLock(writer_locks.lock_path(self._path, self._owner))
        self._known_recipe: str | None = None
        self._run_id = ""
        self._run = self._stored_steps = self._stored_answers = self._stored_attachments = 0
        try:
            with self.database.guard():
                self._alive.acquire()
            with self._transaction(synced=True) as connection:
                close_dead_runs(connection, self._path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with contextlib.suppress(DatabaseTrouble), self.database.guard():
            self._connection.close()
        self._alive.release()
        writer_locks.forget(self._path, self._owner)

    @contextlib.contextmanager
    def _transaction(self, *, synced: bool) -> Iterator[Connection]:
        """Yield the connection inside a transaction.

        Every commit survives the death of the process. With `synced`, it also survives a power cut.
        """
        with self.database.guard():
            if not self._is_same_file():
                raise DatabaseTrouble(f"{self._path} was deleted or replaced while the station had it open")
            if self._raw.in_transaction:  # a commit that failed can leave one open
                self._raw.rollback()
            if synced or self._is_synced:
                self._raw.execute(f"PRAGMA synchronous = {'FULL' if synced else 'NORMAL'}")
                self._is_synced = synced
            with self._connection.begin():
                yield self._connection

    def _is_same_file(self) -> bool:
        try:
            return self._path.stat().st_ino == self._file
        except (FileNotFoundError, NotADirectoryError):
            return False

    @property
    def _raw(self) -> sqlite3.Connection:
        """The sqlite3 connection itself, for the rows that are written after every step.

        Those rows hold only plain types, and writing them without SQLAlchemy takes half the time.
        """
        return cast(sqlite3.Connection, self._connection.connection.driver_connection)

    def history(self, record: RunRecord) -> list[Attempt]:
        """Return the board's earlier runs of this kind, oldest first."""
        with self._transaction(synced=False):
            return self._history(record)

    def _history(self, record: RunRecord) -> list[Attempt]:
        found = self._connection.execute(_HISTORY, {**record.key._asdict(), "kind": record.kind})
        return [
            (run.outcome, run.started_at, run.first_failure)
            for run in found
            if run.serial == record.serial or not record.serial_case_matters
        ]

    def start(self, record: RunRecord) -> None:
        """Number the attempt, place it after all that was written before, and put it on disk."""
        with self._transaction(synced=True) as connection:
            if not self._run_is_there():  # a backup was restored into the open file
                self._known_limits, self._known_recipe = set(), None
            history = self._history(record)
            if any(outcome == Outcome.RUNNING for outcome, _, _ in history):
                close_dead_runs(connection, self._path)
            record.attempt = len(history) + 1
            record.warnings += self._clock_warnings()
            order.place(connection, record, after=connection.scalar(_LAST_SEQUENCE) or 0)
            if record.recipe != self._known_recipe:
                rows.save_recipes(connection, [record])
            key: Any = connection.execute(
                _START, {**rows.run_row(record), "owner": self._owner, "own": True}
            ).inserted_primary_key
            self._insert(run_instruments, rows.instrument_rows(key[0], record))
            self._insert(run_meta, rows.meta_rows(key[0], record))
            boards.refresh(connection, [record.key])
        self._run, self._run_id = key[0], record.run_id
        self._stored_steps = self._stored_answers = self._stored_attachments = 0
        self._known_recipe = record.recipe

    def _clock_warnings(self) -> list[str]:
        last = self._connection.execute(_LAST_TIME).first()
        behind = (last.finished_at or last.started_at) - datetime.now(UTC) if last else timedelta()
        if behind <= _CLOCK_SLACK:
            return []
        seconds = timedelta(seconds=round(behind.total_seconds()))
        return [f"this computer's clock has gone backwards: it is {seconds} behind the run before. Check it."]

    def _run_is_there(self) -> bool:
        found = self._raw.execute("SELECT run_id FROM runs WHERE id = ?", (self._run,))
        return found.fetchall() == [(self._run_id,)]

    def save_steps(self, record: RunRecord) -> None:
        with self._transaction(synced=False) as connection:
            new_limits = self._insert_steps(record)
            if any(step.outcome == Outcome.FAIL for step in record.steps[self._stored_steps :]):
                boards.refresh(connection, [record.key])  # it counts at once, in case the process dies
        self._saved(record, new_limits)

    def finish(self, record: RunRecord) -> None:
        """Store the last steps and the verdict, and set the run's `hold`. All is on disk on return."""
        with self._transaction(synced=True) as connection:
            new_limits = self._insert_steps(record)
            connection.execute(_FINISH, {**rows.run_row(record), "owner": None, "which": self._run})
            record.hold = ""
            connection.execute(_DETAILS, rows.details_row(self._run, record))
            record.hold = _hold(record, boards.refresh(connection, [record.key]))
            if record.hold:
                connection.execute(_DETAILS, rows.details_row(self._run, record))
        self._saved(record, new_limits)

    def _insert_steps(self, record: RunRecord) -> set[int]:
        if not self._run_is_there():
            raise DatabaseTrouble(f"{self._path} was restored from a backup during the run")
        step_rows, limit_rows, measurement_rows = rows.step_rows(self._run, record, self._stored_steps)
        if new := limit_rows.keys() - self._known_limits:
            self._connection.execute(
                rows.insert_new(self._connection, limits), [limit_rows[each] for each in new]
            )
        self._insert(steps, step_rows)
        self._insert(measurements, measurement_rows)
        self._insert(answers, rows.answer_rows(self._run, record, self._stored_answers))
        self._insert(attachments, rows.attachment_rows(self._run, record, self._stored_attachments))
        return new

    def _insert(self, table: Table, values: list[rows.Row]) -> None:
        if values:
            statement, in_order = self._inserts[table]
            self._raw.executemany(statement, map(in_order, values))

    def _saved(self, record: RunRecord, new_limits: set[int]) -> None:
        self._known_limits |= new_limits
        self._stored_steps = len(record.steps)
        self._stored_answers, self._stored_attachments = len(record.answers), len(record.attachments)

    def save_fixture_calibration(self, calibration: FixtureCalibration) -> None:
        with self._transaction(synced=True) as connection:
            last = connection.scalar(select(func.max(fixture_calibrations.c.own_number))) or 0
            connection.execute(insert(fixture_calibrations), {**asdict(calibration), "own_number": last + 1})

    def fixture_calibration(self, **columns: object) -> FixtureCalibration | None:
        """Return the last calibration written to this file that has these column values, or None.

        Calibrations that a sync brought are ignored.
        """
        number = fixture_calibrations.c.own_number
        query = select(fixture_calibrations).filter_by(**columns).where(number.is_not(None))
        with self._transaction(synced=False) as connection:
            row = connection.execute(query.order_by(number.desc()).limit(1)).first()
        return rows.from_row(FixtureCalibration, row) if row else None

    def latest(self, outcomes: tuple[str, ...], kind: str, **filters: Any) -> RunRecord | None:
        """Return the last matching run written to this file, or None. Runs from a sync are ignored."""
        query = select(runs.c.id).where(runs.c.own, runs.c.kind == kind, runs.c.outcome.in_(outcomes))
        query = query.where(*Filter(**filters).where()).order_by(runs.c.id.desc()).limit(1)
        with self._transaction(synced=False) as connection:
            ids = list(connection.scalars(query))
            return rows.load_runs(connection, ids)[0] if ids else None
