"""What yield would have been under other limits. Nothing stored is changed."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from db import queries, selected
from db.identity import key_of
from db.records import Measurement, Outcome, RunRecord, Verdict
from instruments.chips import CHIPS
from reports.wording import is_text
from sequences.engine import limits
from sequences.engine.limits import Limit
from sequences.engine.wildcards import is_wildcard
from sequences.plan import Plan
from sequences.product import Product, Rule
from sequences.product.validation import Invalid, suggest

from ..errors import UsageError
from ..files.limits_file import for_each_measurement, read_limits
from ..files.product_file import load_plan

_RETEST = "RETEST"  # a board that no longer fails, but was not tested to the end


@dataclass(frozen=True)
class _Outcomes:
    product: str
    was: str
    now: str


def rejudge(connection: Connection, where: queries.Filter, file: Path) -> dict[str, Any]:
    products = {key_of(each): each for each in queries.distinct(connection, where, "product")}
    if len(products) > 1:
        raise UsageError(
            f"limits belong to one product, and these runs are of {', '.join(products.values())}: "
            "give --product"
        )
    measured = dict(selected.measured_in(connection, where))
    new = _read(connection, where, file, measured)
    anywhere = queries.Filter(product=next(iter(products.values()), None), simulated=where.simulated)
    boards = selected.boards_of(connection, anywhere)
    first: dict[str, _Outcomes] = {}
    final: dict[str, _Outcomes] = {}

    def note_final(record: RunRecord) -> None:
        """Note a board's final outcome. As in the yield, a PASS does not count unless the board may ship."""
        board = boards[record.run_id]
        was, now = str(record.outcome), _outcome(record, new)
        if not board.shippable:
            was, now = (_RETEST if each == Outcome.PASS else each for each in (was, now))
        final[board.serial] = _Outcomes(record.product, was, now)

    for record in queries.stream_runs(connection, where, queries.is_first_attempt()):
        first[boards[record.run_id].serial] = _Outcomes(record.product, record.outcome, _outcome(record, new))
        note_final(record)
    retests = (queries.is_last_attempt(), ~queries.is_first_attempt())
    for record in queries.stream_runs(connection, anywhere, *retests):
        if boards[record.run_id].serial in first:
            note_final(record)
    return {
        "boards": len(first),
        "as_tested": _yields((each.was for each in first.values()), (each.was for each in final.values())),
        "rejudged": _yields((each.now for each in first.values()), (each.now for each in final.values())),
        "changed": [
            {"product": each.product, "serial": serial, "was": each.was, "now": each.now}
            for serial, each in final.items()
            if each.was != each.now
        ],
        "unmatched": [name for name in new if name not in measured],
    }


def _yields(first: Iterable[str], final: Iterable[str]) -> dict[str, Any]:
    at_first, at_last = Counter(first), Counter(final)
    boards = at_first.total()
    return {
        "first_pass": at_first[Outcome.PASS],
        "final_pass": at_last[Outcome.PASS],
        "first_pass_yield": 100 * at_first[Outcome.PASS] / boards if boards else None,
        "final_yield": 100 * at_last[Outcome.PASS] / boards if boards else None,
        "retest": at_last[_RETEST],
    }


def _read(
    connection: Connection, where: queries.Filter, file: Path, measured: Mapping[str, str]
) -> dict[str, Limit]:
    """Return the file's limits by name. A loosened limit needs no reason here, since no board ships on it."""
    shipped: dict[str, Limit] = {}
    # The selected runs' chips come last, so that their limits win.
    for chip in (*CHIPS, *queries.distinct(connection, where, "chip")):
        if chip in CHIPS:
            own_leds = Product.from_table(chip, {"chip": chip, "leds": "board"})
            shipped |= Plan.build(own_leds, "full").known_limits | load_plan(chip, "full").known_limits
    units = {name: each.unit for name, each in shipped.items()} | queries.units(connection) | dict(measured)
    new = {}
    rows = read_limits(file, shipped)
    for place, name, _ in rows:
        if name not in units and not is_wildcard(name):
            raise UsageError(f"{place}: no run has a measurement {name[:100]}{suggest(name, units)}")
    known = {name: shipped.get(name) or Limit(name, unit) for name, unit in units.items()}
    # A wildcard stands only for what these runs measured.
    named = {name for _, name, _ in rows} | measured.keys()
    for place, name, change in for_each_measurement(
        rows, {name: each for name, each in known.items() if name in named}
    ):
        try:
            new[name] = replace(limits.declared_in(units[name], name, change), supports=known[name].supports)
        except Invalid as error:
            raise UsageError(f"{place}: {error}") from None
    return new


def _outcome(record: RunRecord, new: Mapping[str, Limit]) -> str:
    """Return the outcome that this run would have had under the new limits."""
    rule: Rule = "simple" if record.decision_rule == "simple" else "guarded"

    def verdict(measurement: Measurement) -> Verdict:
        if measurement.name not in new or is_text(measurement):
            return measurement.verdict
        return limits.judge(new[measurement.name], measurement.value, measurement.uncertainty, rule)[0]

    failing = {each.name for each in record.measurements if verdict(each) == Verdict.FAIL}
    # A yes/no check that failed by one of its numbers now goes by that number.
    followers = {new[each.name].supports for each in record.failures if each.name in new}
    if failing - followers:
        return Outcome.FAIL
    return Outcome.PASS if record.outcome == Outcome.PASS else _RETEST
