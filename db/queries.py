"""Questions about runs and boards. Each gives the same answer on SQLite and PostgreSQL."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Select,
    and_,
    cast,
    exists,
    extract,
    func,
    select,
)

from .records import DECIDED, RunRecord
from .rows import load_runs
from .schema import limits, run_instruments, runs

_BATCH = 100
_RUN = runs.c
IN_ORDER = (_RUN.started_at, _RUN.run_id)


@dataclass(frozen=True)
class Filter:
    """None matches anything. `since` is inclusive and `until` exclusive."""

    product: str | None = None
    lot: str | None = None
    serial: str | None = None
    station: str | None = None
    operator: str | None = None
    outcome: str | None = None
    simulated: bool | None = None
    since: datetime | None = None
    until: datetime | None = None
    instrument: str | None = None  # the serial number of one that took part

    def where(self) -> list[ColumnElement[bool]]:
        names = ("product", "lot", "serial", "station", "operator", "outcome", "simulated")
        tests = [_RUN[name] == value for name in names if (value := getattr(self, name)) is not None]
        if self.since:
            tests.append(_RUN.started_at >= self.since)
        if self.until:
            tests.append(_RUN.started_at < self.until)
        if self.instrument is not None:
            tests.append(
                exists().where(run_instruments.c.run == _RUN.id, run_instruments.c.serial == self.instrument)
            )
        return tests


def unmixed(connection: Connection, where: Filter) -> tuple[Filter, bool]:
    """Real runs if any match, else simulated ones. Also returns whether simulated ones were left out."""
    if where.simulated is not None:
        return where, False
    real, simulated = (
        connection.scalar(select(_RUN.id).where(*replace(where, simulated=each).where()).limit(1)) is not None
        for each in (False, True)
    )
    return replace(where, simulated=simulated and not real), real and simulated


def list_runs(connection: Connection, where: Filter, limit: int | None) -> list[dict[str, Any]]:
    """Newest first, without their measurements."""
    columns = [column for column in _RUN if column.name not in ("id", "owner")]
    query = select(*columns).where(*where.where()).order_by(*(each.desc() for each in IN_ORDER)).limit(limit)
    return [dict(row) for row in connection.execute(query).mappings()]


def distinct(connection: Connection, where: Filter, column: str) -> list[str]:
    return sorted(connection.scalars(select(_RUN[column]).where(*where.where()).distinct()))


def units(connection: Connection) -> dict[str, str]:
    """The unit of every measurement that was ever stored, by name."""
    return {row.name: row.unit for row in connection.execute(select(limits))}


def stream_runs(
    connection: Connection, where: Filter, *tests: ColumnElement[bool], transcripts: bool = False
) -> Iterator[RunRecord]:
    """Whole records, oldest first, a few at a time."""
    ids = list(connection.scalars(select(_RUN.id).where(*where.where(), *tests).order_by(*IN_ORDER)))
    for start in range(0, len(ids), _BATCH):
        yield from load_runs(connection, ids[start : start + _BATCH], transcripts=transcripts)


def is_production() -> ColumnElement[bool]:
    return _RUN.kind == "production"


def is_decided(table: Any = runs) -> ColumnElement[bool]:
    """A production run that said something about the board."""
    return and_(table.c.kind == "production", table.c.outcome.in_(DECIDED))


def _same_board(other: Any) -> Select[Any]:
    same = (other.c[name] == _RUN[name] for name in ("serial", "product", "simulated"))
    return select(other.c.outcome).where(*same, is_decided(other))


def is_first_attempt() -> ColumnElement[bool]:
    """Among all the board's runs, not only those that a filter keeps: a retest is never a first pass."""
    other = runs.alias()
    return and_(is_decided(), ~_same_board(other).where(other.c.started_at < _RUN.started_at).exists())


def is_last_attempt() -> ColumnElement[bool]:
    other = runs.alias()
    return and_(is_decided(), ~_same_board(other).where(other.c.started_at > _RUN.started_at).exists())


def yield_table(
    connection: Connection, where: Filter, by: str | None, zone: tzinfo | None
) -> list[dict[str, Any]]:
    """A board belongs to the group of its first attempt. `by` is a column, "day", or None for one row."""
    other = runs.alias()
    final = _same_board(other).order_by(other.c.started_at.desc()).limit(1).scalar_subquery()
    key = _quarter_hour(connection) if by == "day" else _RUN[by or "simulated"]
    boards = select(key.label("key"), _RUN.outcome, final.label("final")).where(
        *where.where(), is_first_attempt()
    )
    apart = select(key.label("key"), _RUN.outcome, _RUN.kind).where(*where.where(), ~is_decided())

    def counted(query: Any) -> Iterator[tuple[Counter[str], str, str, int]]:
        inner = query.subquery()
        grouped: Any = select(*inner.c, func.count()).group_by(*inner.c)
        for value, outcome, extra, count in connection.execute(grouped):
            if by == "day":
                value = datetime.fromtimestamp(900 * value, zone).date().isoformat()
            yield groups[value if by else "all"], outcome, extra, count

    groups: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for group, first, last, count in counted(boards):
        group["boards"] += count
        if first == "PASS":
            group["first_pass"] += count
        if last == "PASS":
            group["final_pass"] += count
    for group, outcome, kind, count in counted(apart):
        group[outcome.lower() if kind == "production" else kind.removesuffix("_reference")] += count
    return [{"group": name, **_yield_row(group)} for name, group in sorted(groups.items())]


def _quarter_hour(connection: Connection) -> ColumnElement[int]:
    """Counted from 1970. One falls within a single day in any time zone."""
    seconds: ColumnElement[Any] = func.floor(extract("epoch", _RUN.started_at))
    if connection.dialect.name == "sqlite":
        seconds = func.strftime("%s", func.substr(_RUN.started_at, 1, 19))
    return cast(seconds, BigInteger) // 900


def _yield_row(counts: Counter[str]) -> dict[str, Any]:
    boards = counts["boards"]
    return {
        **{name: counts[name] for name in ("boards", "first_pass", "final_pass")},
        "first_pass_yield": 100 * counts["first_pass"] / boards if boards else None,
        "final_yield": 100 * counts["final_pass"] / boards if boards else None,
        **{name: counts[name] for name in ("error", "aborted", "interrupted", "golden", "lab")},
    }


def pareto(connection: Connection, where: Filter) -> list[dict[str, Any]]:
    """Boards by the measurement that failed them first. A board that fails the same way twice counts once."""
    failed = select(_RUN.first_failure, _RUN.product, _RUN.serial).distinct()
    failed = failed.where(*where.where(), is_decided(), _RUN.outcome == "FAIL")
    counts = Counter(row.first_failure for row in connection.execute(failed))
    rows, total, running = [], counts.total(), 0
    for name, boards in sorted(counts.items(), key=lambda item: (-item[1], item[0])):
        running += boards
        rows.append(
            {
                "name": name,
                "boards": boards,
                "percent": 100 * boards / total,
                "cumulative": 100 * running / total,
            }
        )
    return rows
