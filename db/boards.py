"""The table of boards, whose ship status is worked out again in every transaction that adds evidence."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields
from typing import Any

from sqlalchemy import Connection, and_, bindparam, delete, func, insert, select, update

from . import ship_status
from .identity import BoardKey, key_of
from .order import has_key
from .queries import IN_ORDER, Filter
from .records import DECIDED, Outcome, Verdict
from .rows import Row
from .schema import boards, limits, measurements, run_details, runs, steps
from .ship_status import Evidence, ShipStatus

_BATCH = 500
_EVIDENCE = [each.name for each in fields(Evidence) if each.name in runs.c]
_RUNS = (
    select(*(runs.c[name] for name in (*BoardKey._fields, *_EVIDENCE)))
    .where(runs.c.serial_key.in_(bindparam("serial_keys", expanding=True)))
    .order_by(*IN_ORDER)
)
_FORGET = delete(boards).where(*has_key(boards))
_KEEP = insert(boards)
_OF_BOARD = select(runs.c.id).where(*has_key(runs))
_MEASURED = (
    select(measurements.c.run, limits.c.name, limits.c.step)
    .join(limits, limits.c.id == measurements.c.limit_id)
    .where(measurements.c.run.in_(_OF_BOARD))
)
_FAILED = _MEASURED.where(measurements.c.verdict == Verdict.FAIL).order_by(*measurements.primary_key)
# A step that ended in a station fault may have read wrongly before the fault was noticed.
_PASSED = _MEASURED.join(
    steps, and_(steps.c.run == measurements.c.run, steps.c.position == measurements.c.step_position)
).where(measurements.c.verdict == Verdict.PASS, steps.c.outcome.in_(DECIDED))
_STEPS = select(steps.c.run, steps.c.name, steps.c.outcome).where(steps.c.run.in_(_OF_BOARD))
_DETAILS = select(run_details.c.run, run_details.c.details).where(run_details.c.run.in_(_OF_BOARD))


def find(connection: Connection, where: Filter) -> list[ShipStatus]:
    """Return the ship status of each board that has the filter's serial.

    Of the filter's other fields, only `product` and `simulated` are applied.
    """
    assert where.serial is not None
    columns = [(runs if each.name == "run_id" else boards).c[each.name] for each in fields(ShipStatus)]
    query = select(*columns).where(
        runs.c.id == boards.c.last_run,
        boards.c.serial_key == key_of(where.serial),
        ~boards.c.exact | (boards.c.serial == where.serial),
    )
    if where.product is not None:
        query = query.where(boards.c.product_key == key_of(where.product))
    if where.simulated is not None:
        query = query.where(boards.c.simulated == where.simulated)
    found = [ShipStatus(**row) for row in connection.execute(query).mappings()]
    return sorted(found, key=lambda each: (each.simulated, each.product))


def lock(connection: Connection, keys: Collection[BoardKey]) -> None:
    """Lock these boards against other writers until the transaction ends.

    SQLite needs no lock, since it has only one writer at a time.
    """
    if connection.dialect.name != "sqlite":
        digests = {hashlib.blake2b(key.serial_key.encode(), digest_size=7).hexdigest() for key in keys}
        for digest in sorted(digests):  # in order, or two writers could deadlock
            connection.execute(select(func.pg_advisory_xact_lock(int(digest, 16))))


def refresh_all(connection: Connection) -> None:
    query = select(*(runs.c[name] for name in BoardKey._fields)).distinct().order_by(runs.c.serial_key)
    keys = [BoardKey(**row) for row in connection.execute(query).mappings()]
    for start in range(0, len(keys), _BATCH):
        refresh(connection, keys[start : start + _BATCH])


def refresh(connection: Connection, keys: Collection[BoardKey]) -> list[Row]:
    """Work out these boards' ship status again, and return their new rows. Each board must have a run."""
    found: dict[BoardKey, list[Evidence]] = {key: [] for key in keys}
    for row in connection.execute(_RUNS, {"serial_keys": [key.serial_key for key in found]}).mappings():
        key = BoardKey(row["serial_key"], row["product_key"], row["simulated"])
        if key in found:
            found[key].append(Evidence(**{name: row[name] for name in _EVIDENCE}))
    kept = [row for key, evidence in found.items() for row in _board_rows(connection, key, evidence)]
    connection.execute(_FORGET, [key._asdict() for key in found])
    connection.execute(_KEEP, kept)
    return kept


def _board_rows(connection: Connection, key: BoardKey, evidence: Sequence[Evidence]) -> Iterator[Row]:
    if {run.is_pass for run in evidence} == {True, False}:
        _add_measurements(connection, key, evidence)
    exact = ship_status.are_kept_apart(evidence)
    by_serial: defaultdict[str, list[Evidence]] = defaultdict(list)
    for run in evidence:
        by_serial[run.serial if exact else evidence[0].serial].append(run)
    for serial, own in by_serial.items():
        for run in own:
            if run.board != serial:
                connection.execute(update(runs).where(runs.c.id == run.id).values(board=serial))
        namesakes = [run for run in evidence if exact and run.serial != serial]
        shippable, reason = ship_status.judge(own, namesakes)
        verdicts = [run for run in own if run.is_verdict]
        yield {
            **key._asdict(),
            "serial": serial,
            "product": own[0].product,
            "exact": exact,
            "shippable": shippable,
            "reason": reason,
            "verdicts": len(verdicts),
            "first_verdict": verdicts[0].id if verdicts else None,
            "last_run": (verdicts or own)[-1].id,
        }


def _add_measurements(connection: Connection, key: BoardKey, evidence: Sequence[Evidence]) -> None:
    """Fill in each run's failed and passed measurements, and the outcomes of its steps."""
    by_id = {run.id: run for run in evidence}

    def rows(query: Any) -> Any:
        return connection.execute(query, key._asdict())

    for row in rows(_FAILED):
        by_id[row.run].failed[row.name] = row.step
    if names := {name for run in evidence for name in run.failed}:
        for row in rows(_PASSED.where(limits.c.name.in_(names))):
            by_id[row.run].passed.add(row.name)
        for row in rows(_STEPS):
            by_id[row.run].steps[row.name] = row.outcome
        for row in rows(_DETAILS):
            by_id[row.run].steps |= {each["step"]: Outcome.SKIPPED for each in row.details.get("skipped", ())}
