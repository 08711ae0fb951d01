"""One measurement's values across many runs, as arrays."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, func, select

from . import queries
from .grouping import UNGROUPED, Group, Grouping
from .queries import Filter
from .records import Outcome
from .schema import limits, measurements, runs

Attempts = Literal["first", "shippable", "all"]
_OF_RUN = (
    "id",
    "serial",
    "board",
    "product",
    "product_key",
    "lot",
    "station",
    "operator",
    "started_at",
    "site",
    "outcome",
    "recipe",
)
_LARGEST = 1e150  # a larger value is no measurement, and its square would overflow
_ROW = np.dtype([("run", "i8"), ("limit", "i8"), ("value", "f8"), ("uncertainty", "f8")])


@dataclass(frozen=True)
class LimitsUsed:
    low: float | None
    high: float | None
    n: int  # how many values were judged by these limits


@dataclass(frozen=True)
class Series:
    """One measurement's values, oldest first. `low` and `high` are the limits that judged most of them."""

    product: str
    name: str
    unit: str
    low: float | None
    high: float | None
    values: NDArray[np.float64]
    uncertainties: NDArray[np.float64]
    runs: list[Any]  # for each value, the columns in _OF_RUN
    limits_used: list[LimitsUsed]  # the commonest first
    passed: NDArray[np.bool_]  # for each value, whether its run passed
    group: Group = ()

    @property
    def is_analogue(self) -> bool:
        """Tells a measured quantity from a count or a yes/no check, which has no unit or uncertainty."""
        return bool(self.unit) or bool(self.uncertainties.any())


def load_series(
    connection: Connection,
    where: Filter,
    attempts: Attempts = "first",
    names: Collection[str] | None = None,
    *,
    grouping: Grouping = UNGROUPED,
    newest: int | None = None,
    oldest: int | None = None,
) -> list[Series]:
    """Return a series for each group, product and measurement, from the runs that gave a production verdict.

    `attempts` chooses each board's first verdict, the latest verdict of each board that may ship, or all.
    `newest` or `oldest` keeps only that many runs.
    """
    which = {
        "first": queries.is_first_attempt(),
        "shippable": queries.is_last_attempt() & queries.is_shippable(),
        "all": queries.is_decided(),
    }
    chosen = select(runs.c.id).where(*where.where(), which[attempts])
    if newest or oldest:
        in_order = (each.desc() if newest else each for each in queries.IN_ORDER)
        chosen = chosen.order_by(*in_order).limit(newest or oldest)
    chosen = chosen.correlate(None)
    columns = {each.name: each for each in (*runs.c[_OF_RUN], *grouping.columns(connection))}
    of_runs = select(*columns.values()).where(runs.c.id.in_(chosen)).order_by(*queries.IN_ORDER)
    found = connection.execute(of_runs).all()
    known = {row.id: row for row in connection.execute(select(limits)) if names is None or row.name in names}
    if not found or not known:
        return []

    measured = measurements.c
    query = select(measured.run, measured.limit_id, measured.value, func.coalesce(measured.uncertainty, 0.0))
    query = query.where(measured.run.in_(chosen), func.abs(measured.value) < _LARGEST)
    if names is not None:
        query = query.where(measured.limit_id.in_(known))
    # Read straight from the driver's cursor: wrapping a million rows would take longer than reading them.
    with connection.execute(query) as result:
        table = np.fromiter(result.cursor, _ROW)  # type: ignore[call-overload]

    ids = np.array([run.id for run in found])
    by_id = np.argsort(ids)
    position = by_id[np.searchsorted(ids[by_id], table["run"])]
    limit_ids, limit_index = np.unique(table["limit"], return_inverse=True)
    # Values of one name in two units are two quantities.
    quantities = [f"{known[each].name}\n{known[each].unit}" for each in limit_ids.tolist()]
    in_use, name_index = np.unique(quantities, return_inverse=True)
    groups = grouping.groups_of(found)
    parts = [(group, run.product_key) for group, run in zip(groups, found, strict=True)]
    part_index = {part: index for index, part in enumerate(sorted(set(parts)))}
    key = np.array([part_index[each] for each in parts])[position] * len(in_use) + name_index[limit_index]
    spelling = {run.product_key: run.product for run in reversed(found)}
    passed = np.array([run.outcome == Outcome.PASS for run in found])
    order = np.lexsort((position, key))
    run_array = np.fromiter(found, object, len(found))

    series = []
    for rows in np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(order) else []:
        limit = known[int(table["limit"][rows[-1]])]
        used = _limits_used(table["limit"][rows], known)
        group, product_key = parts[position[rows[0]]]
        series.append(
            Series(
                product=spelling[product_key],
                name=limit.name,
                unit=limit.unit,
                low=used[0].low,
                high=used[0].high,
                values=table["value"][rows],
                uncertainties=table["uncertainty"][rows],
                runs=run_array[position[rows]].tolist(),
                limits_used=used,
                passed=passed[position[rows]],
                group=group,
            )
        )
    return series


def _limits_used(limit_ids: NDArray[np.int64], known: Mapping[int, Any]) -> list[LimitsUsed]:
    """Return the limits that judged these values, the commonest first.

    Of two that are equally common the tighter comes first, so that a waiver never makes a lot look better.
    """
    counts: Counter[tuple[float | None, float | None]] = Counter()
    for limit_id, n in zip(*np.unique(limit_ids, return_counts=True), strict=True):
        limit = known[int(limit_id)]
        counts[limit.low, limit.high] += int(n)

    def rank(used: LimitsUsed) -> tuple[float, ...]:
        low = -math.inf if used.low is None else used.low
        high = math.inf if used.high is None else used.high
        return -used.n, high - low, high, -low

    return sorted((LimitsUsed(low, high, n) for (low, high), n in counts.items()), key=rank)
