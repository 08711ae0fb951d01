"""What a selection of runs has in it: which boards, which measurements, and which limits."""

from collections import defaultdict
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from .queries import Filter, is_decided, is_shippable
from .schema import limits, measurements, recipes, run_meta, runs


class BoardOfRun(NamedTuple):
    serial: str  # as the table of boards spells it
    shippable: bool


def boards_of(connection: Connection, where: Filter) -> dict[str, BoardOfRun]:
    """Return the board of each matching run, by run_id."""
    query = select(runs.c.run_id, runs.c.board, is_shippable().label("shippable")).where(*where.where())
    return {row.run_id: BoardOfRun(row.board, bool(row.shippable)) for row in connection.execute(query)}


def measured_in(connection: Connection, where: Filter) -> list[tuple[str, str]]:
    """Return the name and unit of everything that these runs measured, in test order."""
    place = func.max(measurements.c.position).label("place")
    chosen = select(runs.c.id).where(*where.where())
    used = select(measurements.c.limit_id, place).where(measurements.c.run.in_(chosen))
    places = used.group_by(measurements.c.limit_id).subquery()
    query = select(places.c.place, limits.c.name, limits.c.unit).join(
        limits, limits.c.id == places.c.limit_id
    )
    return list(dict.fromkeys((row.name, row.unit) for row in sorted(connection.execute(query))))


def meta_keys(connection: Connection, where: Filter) -> list[str]:
    chosen = select(runs.c.id).where(*where.where())
    return sorted(connection.scalars(select(run_meta.c.key).where(run_meta.c.run.in_(chosen)).distinct()))


def varied_limits(connection: Connection, where: Filter) -> list[str]:
    """Return the names of the measurements whose limits differ between two verdicts on one product.

    Recipes are compared, to avoid reading every measurement. Runs that have no recipe are therefore ignored.
    """
    used = select(runs.c.product_key, runs.c.recipe).where(*where.where(), is_decided()).distinct().subquery()
    query = select(used.c.product_key, recipes.c.content).join(recipes, recipes.c.digest == used.c.recipe)
    found: defaultdict[tuple[str, str], set[tuple[object, ...]]] = defaultdict(set)
    for row in connection.execute(query):
        for name, limit in row.content["limits"].items():
            ends = tuple(map(limit.get, ("low", "high", "unit", "equals", "pattern")))
            found[row.product_key, name].add(ends)
    return sorted({name for (_, name), versions in found.items() if len(versions) > 1})
