"""What yield would have been under other limits. Nothing stored is changed."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from db import queries, selected
from db.identity import key_of
from db.records import Outcome, RunRecord, Verdict
from instruments.chips import CHIPS
from reports.wording import is_text
from sequences.engine import limits
from sequences.engine.limits import Limit
from sequences.product import Rule
from sequences.product.validation import Invalid, suggest

from ..errors import UsageError
from ..files.limits_file import read_limits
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
            shipped |= load_plan(chip, "full").limits
    units = {name: each.unit for name, each in shipped.items()} | queries.units(connection) | dict(measured)
    new = {}
    for place, name, change in read_limits(file, shipped):
        try:
            if name not in units:
                raise Invalid(f"no run has a measurement {name[:100]}{suggest(name, units)}")
            new[name] = limits.declared_in(units[name], name, change)
        except Invalid as error:
            raise UsageError(f"{place}: {error}") from None
    return new


def _outcome(record: RunRecord, new: Mapping[str, Limit]) -> str:
    """Return the outcome that this run would have had under the new limits."""
    rule: Rule = "simple" if record.decision_rule == "simple" else "guarded"
    verdicts = {
        limits.judge(new[each.name], each.value, each.uncertainty, rule)[0]
        if each.name in new and not is_text(each)
        else each.verdict
        for each in record.measurements
    }
    if Verdict.FAIL in verdicts:
        return Outcome.FAIL
    return Outcome.PASS if record.outcome == Outcome.PASS else _RETEST
