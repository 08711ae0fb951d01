"""What yield would have been under other limits. Nothing stored is changed."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from db import queries
from db.records import RunRecord
from sequences import limits
from sequences.limits import Limit
from sequences.validation import Invalid, suggest

from ..errors import UsageError
from ..files.limits_file import read_limits
from ..files.product_file import load_plan


def rejudge(connection: Connection, where: queries.Filter, file: Path) -> dict[str, Any]:
    new = _read(connection, file)
    first: dict[tuple[str, str], tuple[str, str]] = {}
    retested: dict[tuple[str, str], tuple[str, str]] = {}
    for record in queries.stream_runs(connection, where, queries.is_first_attempt()):
        first[record.product, record.serial] = record.outcome, _outcome(record, new)
    anywhere = queries.Filter(product=where.product, simulated=where.simulated)
    for record in queries.stream_runs(
        connection, anywhere, queries.is_last_attempt(), ~queries.is_first_attempt()
    ):
        if (record.product, record.serial) in first:
            retested[record.product, record.serial] = record.outcome, _outcome(record, new)
    final = first | retested

    def column(side: int) -> dict[str, Any]:
        at_first, at_last = (Counter(each[side] for each in which.values()) for which in (first, final))
        return {
            "first_pass": at_first["PASS"],
            "final_pass": at_last["PASS"],
            "first_pass_yield": 100 * at_first["PASS"] / len(first) if first else None,
            "final_yield": 100 * at_last["PASS"] / len(first) if first else None,
            "retest": at_last["RETEST"],
        }

    changed = [
        {"product": product, "serial": serial, "was": was, "now": now}
        for (product, serial), (was, now) in final.items()
        if was != now
    ]
    return {"boards": len(first), "as_tested": column(0), "rejudged": column(1), "changed": changed}


def _read(connection: Connection, file: Path) -> dict[str, Limit]:
    """A loosened limit needs no reason here, as no board ships on it."""
    units = queries.units(connection)
    for chip in queries.distinct(connection, queries.Filter(), "chip"):
        units = {name: each.unit for name, each in load_plan(chip, "full").limits.items()} | units
    new = {}
    for where, name, change in read_limits(file):
        try:
            if name not in units:
                raise Invalid(f"no run has a measurement {name[:100]}{suggest(name, units)}")
            new[name] = limits.declared_in(units[name], name, change)
        except Invalid as error:
            raise UsageError(f"{where}: {error}") from None
    return new


def _outcome(record: RunRecord, new: Mapping[str, Limit]) -> str:
    """RETEST for a board that no longer fails, but whose run stopped before everything was measured."""
    rule: limits.Rule = "simple" if record.decision_rule == "simple" else "guarded"
    verdicts = {
        limits.judge(new[each.name], each.value, each.uncertainty, rule)[0]
        if each.name in new
        else each.verdict
        for each in record.measurements
    }
    if "FAIL" in verdicts:
        return "FAIL"
    return "PASS" if record.outcome == "PASS" else "RETEST"
