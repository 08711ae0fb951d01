"""The station's own SQLite file: writing runs so that none is lost and none is false."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from sqlalchemy import Connection, Table, bindparam, insert, select, update
from sqlalchemy.dialects import sqlite

from . import rows
from .connect import Database, DatabaseTrouble, NotOurDatabase
from .records import FixtureCalibration, RunRecord
from .schema import fixture_calibrations, limits, measurements, run_details, run_instruments, runs, steps

_HISTORY = (
    select(runs.c.outcome, runs.c.started_at, runs.c.first_failure)
    .where(*(runs.c[name] == bindparam(name) for name in ("serial", "product", "simulated", "kind")))
    .order_by(runs.c.started_at)
)
_START = insert(runs)
_FINISH = update(runs).where(runs.c.id == bindparam("which"))


class Store:
    """Any number of stations may hold one on the same file."""

    def __init__(self, where: str | os.PathLike[str]) -> None:
        self.database = Database(where)
        if self.database.path is None:
            raise NotOurDatabase(
                "a station writes to its own SQLite file; forward it to a server with station sync"
            )
        self._path = self.database.path
        self._locks = Path(f"{self._path}.locks")
        self._connection = self.database.connect_to_write()
        self._file = self._path.stat().st_ino
        self._known_limits: set[int] = set()
        self._inserts = {
            table: str(insert(table).compile(dialect=sqlite.dialect(paramstyle="named")))
            for table in (steps, measurements, run_instruments)
        }
        # The system frees this lock when the process dies, however it dies. That is how a later
        # start tells a dead run from another station's live one.
        self._owner = uuid.uuid4().hex
        self._alive = FileLock(self._locks / self._owner)
        self._run = self._stored_steps = 0
        try:
            with self.database.guard():
                self._alive.acquire()
            self._close_dead_runs()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with contextlib.suppress(DatabaseTrouble), self.database.guard():
            self._connection.close()
        self._alive.release()
        with contextlib.suppress(OSError):
            (self._locks / self._owner).unlink()

    @contextlib.contextmanager
    def _transaction(self, *, synced: bool) -> Iterator[Connection]:
        """Unsynced, a commit survives the death of the process. Synced, it survives a power cut."""
        with self.database.guard():
            if not self._path.exists() or self._path.stat().st_ino != self._file:
                raise DatabaseTrouble(f"{self._path} was deleted or replaced while the station had it open")
            raw: Any = self._connection.connection.driver_connection
            if raw.in_transaction:  # a commit that failed can leave one open
                raw.rollback()
            raw.execute(f"PRAGMA synchronous = {'FULL' if synced else 'NORMAL'}")
            with self._connection.begin():
                yield self._connection

    def _close_dead_runs(self) -> None:
        with self._transaction(synced=True) as connection:
            for owner in set(connection.scalars(select(runs.c.owner).where(runs.c.owner.is_not(None)))):
                with contextlib.suppress(Timeout):
                    with FileLock(self._locks / str(owner), timeout=0):
                        closed = {
                            "outcome": "INTERRUPTED",
                            "reason": "the station's process died",
                            "owner": None,
                        }
                        connection.execute(update(runs).where(runs.c.owner == owner).values(closed))
                    with contextlib.suppress(OSError):
                        (self._locks / str(owner)).unlink()

    def history(self, record: RunRecord) -> list[Any]:
        """The board's earlier runs of this kind: (outcome, started_at, first_failure), oldest first."""
        with self._transaction(synced=False) as connection:
            return self._history(connection, record)

    @staticmethod
    def _history(connection: Connection, record: RunRecord) -> list[Any]:
        board = {name: getattr(record, name) for name in ("serial", "product", "simulated", "kind")}
        return list(connection.execute(_HISTORY, board))

    def start(self, record: RunRecord) -> None:
        """Number the attempt and put it on disk."""
        with self._transaction(synced=True) as connection:
            record.attempt = len(self._history(connection, record)) + 1
            key: Any = connection.execute(
                _START, {**rows.run_row(record), "owner": self._owner}
            ).inserted_primary_key
            self._insert(run_instruments, rows.instrument_rows(key[0], record))
        self._run, self._stored_steps = key[0], 0

    def save_steps(self, record: RunRecord) -> None:
        with self._transaction(synced=False):
            new_limits = self._insert_steps(record)
        self._saved(record, new_limits)

    def finish(self, record: RunRecord) -> None:
        """When this returns, the verdict is synced to disk."""
        with self._transaction(synced=True) as connection:
            new_limits = self._insert_steps(record)
            connection.execute(_FINISH, {**rows.run_row(record), "owner": None, "which": self._run})
            connection.execute(
                insert(run_details).prefix_with("OR REPLACE"), rows.details_row(self._run, record)
            )
        self._saved(record, new_limits)

    def _insert_steps(self, record: RunRecord) -> set[int]:
        step_rows, limit_rows, measurement_rows = rows.step_rows(self._run, record, self._stored_steps)
        if new := limit_rows.keys() - self._known_limits:
            self._connection.execute(
                rows.insert_new(self._connection, limits), [limit_rows[each] for each in new]
            )
        self._insert(steps, step_rows)
        self._insert(measurements, measurement_rows)
        return new

    def _insert(self, table: Table, values: list[rows.Row]) -> None:
        # These tables hold only plain types, and skipping the per-value processing halves a step's cost.
        if values:
            self._connection.exec_driver_sql(self._inserts[table], values)

    def _saved(self, record: RunRecord, new_limits: set[int]) -> None:
        self._known_limits |= new_limits
        self._stored_steps = len(record.steps)

    def save_fixture_calibration(self, calibration: FixtureCalibration) -> None:
        with self._transaction(synced=True) as connection:
            connection.execute(insert(fixture_calibrations), asdict(calibration))

    def fixture_calibration(self, **columns: object) -> FixtureCalibration | None:
        """The newest with these column values."""
        table = fixture_calibrations
        query = select(table).filter_by(**columns)
        with self._transaction(synced=False) as connection:
            row = connection.execute(query.order_by(table.c.measured_at.desc()).limit(1)).first()
        return rows.from_row(FixtureCalibration, row) if row else None

    def latest(self, outcomes: tuple[str, ...], **columns: object) -> RunRecord | None:
        """The newest run with one of these outcomes and these column values."""
        query = select(runs.c.id).filter_by(**columns).where(runs.c.outcome.in_(outcomes))
        with self._transaction(synced=False) as connection:
            ids = list(connection.scalars(query.order_by(runs.c.id.desc()).limit(1)))
            return rows.load_runs(connection, ids)[0] if ids else None
