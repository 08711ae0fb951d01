"""Yield and the Pareto of failures, for any grouping."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

from sqlalchemy import Connection, Select, func, select

from .grouping import UNGROUPED, Group, Grouping
from .queries import Filter, is_decided, is_first_attempt
from .records import DECIDED, Outcome, Verdict
from .schema import boards, measurements, runs

_RUN = runs.c
_COUNTED = (
    *("error", "aborted", "interrupted", "golden", "qualify", "lab", "retest_pass", "retest_fail"),
    *("passed_on_retest", "repaired", "waived", "held", "scrapped", "voided"),
)
# What differs between two diagnoses of one cause: the string's number, the ball, and a measured value.
_DETAILS = (
    (re.compile(r"\b(LED|led)\d"), r"\1n"),
    (re.compile(r" \(ball \w+\)"), ""),
    (re.compile(r"-?\b\d+\.\d+"), "…"),
)


class Yields:
    """The runs of a selection, counted once, from which a table for any of the grouping's keys follows."""

    def __init__(self, connection: Connection, where: Filter, grouping: Grouping = UNGROUPED) -> None:
        def counted(query: Select[Any]) -> list[Any]:
            inner = query.add_columns(*grouping.columns(connection)).where(*where.where()).subquery()
            return list(connection.execute(select(*inner.c, func.count().label("runs")).group_by(*inner.c)))

        of_board = boards.c["shippable", "scrapped", "waived", "repaired"]
        first = counted(select(_RUN.outcome, *of_board).where(boards.c.first_verdict == _RUN.id))
        others = counted(select(_RUN.outcome, _RUN.kind, _RUN.voided).where(~is_first_attempt()))
        self._grouping, self._rows = grouping, first + others
        self._counts = [
            *((row.runs, list(_counts_of_first_verdict(row))) for row in first),
            *((row.runs, [_why_excluded(row)]) for row in others),
        ]

    def by(self, *keys: str) -> list[dict[str, Any]]:
        """Return each group's first-pass and final yield. A board counts in its first attempt's group."""
        grouping = self._grouping.by(*keys)
        groups: defaultdict[Group, Counter[str]] = defaultdict(Counter)
        for group, (count, names) in zip(grouping.groups_of(self._rows), self._counts, strict=True):
            for name in names:
                groups[group][name] += count
        return [{**grouping.named(group), **_yield_row(counts)} for group, counts in sorted(groups.items())]


def _counts_of_first_verdict(board: Any) -> Iterator[str]:
    """Yield the counts that a board adds to, given its row and the outcome of its first verdict."""
    yield "boards"
    if board.outcome == Outcome.PASS:
        yield "first_pass"
    if not board.shippable:
        yield "scrapped" if board.scrapped else "held"
        return
    yield "final_pass"
    if board.waived or board.repaired:
        yield "waived" if board.waived else "repaired"
    elif board.outcome != Outcome.PASS:
        yield "passed_on_retest"


def _why_excluded(run: Any) -> str:
    if run.voided:
        return "voided"
    if run.kind != "production":
        return str(run.kind).removesuffix("_reference")
    return f"retest_{run.outcome.lower()}" if run.outcome in DECIDED else str(run.outcome).lower()


def _yield_row(counts: Counter[str]) -> dict[str, Any]:
    total = counts["boards"]
    return {
        **{name: counts[name] for name in ("boards", "first_pass", "final_pass")},
        "first_pass_yield": 100 * counts["first_pass"] / total if total else None,
        "final_yield": 100 * counts["final_pass"] / total if total else None,
        **{name: counts[name] for name in _COUNTED},
    }


def pareto(
    connection: Connection, where: Filter, grouping: Grouping = UNGROUPED, *, by_cause: bool = False
) -> list[dict[str, Any]]:
    """Count each group's failed boards by the first measurement that failed, or by that one's cause.

    The most frequent comes first. A board that fails the same way twice counts once.
    """
    failed = select(_RUN.first_failure, _RUN.product_key, _RUN.board, *grouping.columns(connection))
    if by_cause:
        measured = measurements.c
        note = select(measured.note).where(measured.run == _RUN.id, measured.verdict == Verdict.FAIL)
        failed = failed.add_columns(note.order_by(measured.position).limit(1).scalar_subquery().label("note"))
    found = connection.execute(failed.where(*where.where(), is_decided(), _RUN.outcome == Outcome.FAIL)).all()
    cause = cache(cause_of)
    distinct = {
        (group, cause(row.first_failure, row.note) if by_cause else row.first_failure, row[1:3])
        for group, row in zip(grouping.groups_of(found), found, strict=True)
    }
    groups: defaultdict[Group, Counter[str]] = defaultdict(Counter)
    for group, name, _ in distinct:
        groups[group][name] += 1
    return [grouping.named(group) | row for group in sorted(groups) for row in _ranked(groups[group])]


def cause_of(name: str | None, note: str | None) -> str:
    """Return what a diagnosis says is wrong, in the same words for every string: "LEDn open", for example.

    A diagnosis gives the cause first, and its advice after a colon. Without one, the name stands in for it.
    """
    diagnosis = (note or "").rpartition("; then: ")[2]  # advice about the fixture's probes may come first
    cause = re.split(r": |\n| \(the value is", diagnosis)[0] or name or ""
    for detail, replacement in _DETAILS:
        cause = detail.sub(replacement, cause)
    return cause


def _ranked(counts: Counter[str]) -> Iterator[dict[str, Any]]:
    total, running = counts.total(), 0
    for name, count in sorted(counts.items(), key=lambda item: (-item[1], item[0] or "")):
        running += count
        yield {
            "name": name,
            "boards": count,
            "percent": 100 * count / total,
            "cumulative": 100 * running / total,
        }
