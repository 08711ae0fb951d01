"""Forwarding finished runs to another database, exactly once.

No progress is kept on disk. What the target lacks is worked out from the target itself, and a run
goes over in one transaction under a unique id, so an interruption at any point loses and repeats nothing.
"""

from sqlalchemy import Connection, func, insert, select

from . import rows, schema
from .connect import Database, NotOurDatabase
from .queries import Filter
from .records import RunRecord

_BATCH = 500
_RUNS_PER_TRANSACTION = 25


class Forwarder:
    def __init__(self, source: Database, target: Database, where: Filter | None = None) -> None:
        if str(source) == str(target):
            raise NotOurDatabase(f"{source} cannot be forwarded to itself")
        self._source = source
        self._target = target
        self._where = (where or Filter()).where()
        self._done = 0  # every run up to this row is known to be at the target

    def forward(self) -> int:
        """Send what the target lacks. Returns how many runs that was."""
        runs, sent = schema.runs.c, 0
        with self._source.read() as source:
            calibrations = [
                dict(row) for row in source.execute(select(schema.fixture_calibrations)).mappings()
            ]
            first_live = source.scalar(select(func.min(runs.id)).where(runs.owner.is_not(None)))
            finished = (
                select(runs.id, runs.run_id)
                .where(runs.id > self._done, runs.owner.is_(None), *self._where)
                .order_by(runs.id)
            )
            waiting = source.execute(finished).all()
        done, self._done = self._done, 0  # after trouble the target may have been restored from a backup
        with self._target.guard(), self._target.connect_to_write() as target:
            if calibrations:
                with target.begin():
                    target.execute(rows.insert_new(target, schema.fixture_calibrations), calibrations)
            for start in range(0, len(waiting), _BATCH):
                batch = waiting[start : start + _BATCH]
                with target.begin():
                    there = set(
                        target.scalars(
                            select(runs.run_id).where(runs.run_id.in_([row.run_id for row in batch]))
                        )
                    )
                sent += self._send(target, [row.id for row in batch if row.run_id not in there])
        self._done = max(
            (row.id for row in waiting if first_live is None or row.id < first_live), default=done
        )
        return sent

    def _send(self, target: Connection, ids: list[int]) -> int:
        sent = 0
        for start in range(0, len(ids), _RUNS_PER_TRANSACTION):
            with self._source.read() as source:
                records = rows.load_runs(source, ids[start : start + _RUNS_PER_TRANSACTION], transcripts=True)
            sent += copy_runs(target, records)
        return sent


def copy_runs(target: Connection, records: list[RunRecord]) -> int:
    """Insert finished runs whole, passing over any already there."""
    limits = {key: row for record in records for key, row in rows.step_rows(0, record)[1].items()}
    if limits:
        with target.begin():  # apart and in order, or stations that share limits would deadlock
            target.execute(rows.insert_new(target, schema.limits), [limits[key] for key in sorted(limits)])
    copied = 0
    with target.begin():
        for record in sorted(records, key=lambda each: (each.started_at, each.run_id)):
            run = target.scalar(
                rows.insert_new(target, schema.runs).returning(schema.runs.c.id), rows.run_row(record)
            )
            if run is None:
                continue
            steps, _, measurements = rows.step_rows(run, record)
            for table, values in (
                (schema.run_details, [rows.details_row(run, record)]),
                (schema.run_instruments, rows.instrument_rows(run, record)),
                (schema.steps, steps),
                (schema.measurements, measurements),
            ):
                if values:
                    target.execute(insert(table), values)
            copied += 1
    return copied
