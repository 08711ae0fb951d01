"""A board's repair summary put into words, the same in the terminal and in the HTML."""

from dataclasses import dataclass
from datetime import tzinfo

from db.records import DECIDED, Outcome, RunRecord, listed

from .repair import Failure, Repair, RepairSummary
from .tables import Table
from .wording import failure_text, limits_text, local, miss_text, value_text

_MOST_EARLIER = 5  # failed runs; the full record has the others
_MOST_VALUES = 3  # of each of those runs


@dataclass(frozen=True)
class Entry:
    """A repair or an earlier failure: a line that says when, and the lines that go under it."""

    heading: str
    details: list[str]


@dataclass(frozen=True)
class RepairText:
    """The parts of the summary, in the order in which they are shown. Any of them may be empty."""

    runs: list[str]  # the latest run, and the other runs that the failing values come from
    diagnosis: list[str]
    values: Table
    histories: dict[str, list[Entry]]  # earlier repairs and earlier failures, by heading


def repair_text(summary: RepairSummary, zone: tzinfo | None) -> RepairText:
    earlier = [_earlier_failure(each, zone) for each in summary.earlier[:_MOST_EARLIER]]
    if more := len(summary.earlier) - len(earlier):
        earlier.append(Entry(f"The full record has {more} more.", []))
    histories = {
        "Earlier repairs": [_repair(each, each is summary.repairs[0], zone) for each in summary.repairs],
        "Earlier failures": earlier,
    }
    return RepairText(
        _runs(summary, zone),
        _diagnosis(summary),
        _values(summary),
        {heading: entries for heading, entries in histories.items() if entries},
    )


def _name(run: RunRecord) -> str:
    if run.kind == "production":
        return f"attempt {run.attempt}"
    return f"the lab test {run.plan}" if run.kind == "lab" else f"a {run.kind.replace('_', ' ')} run"


def _described(run: RunRecord, zone: tzinfo | None) -> str:
    """Return which run it was, how it ended, and when and where."""
    places = {"station": run.station, "panel": run.panel, "site": run.site}
    where = (f"{name} {value}" for name, value in places.items() if value)
    return ", ".join([_name(run), run.outcome, local(run.started_at, zone), *where])


def _runs(summary: RepairSummary, zone: tzinfo | None) -> list[str]:
    def with_reason(run: RunRecord) -> str:
        reason = "" if run.outcome in DECIDED else run.reason.partition("\n")[0]
        return _described(run, zone) + (f": {reason}" if reason else "")

    latest = summary.latest
    return [
        *([f"Latest run: {with_reason(latest)}"] if latest else []),
        *(f"Not yet cleared: {with_reason(each.run)}" for each in summary.failures if each.run is not latest),
    ]


def _diagnosis(summary: RepairSummary) -> list[str]:
    """Return each note once. One that may be out of date says which run it comes from."""
    repaired = max((each.disposition.sequence for each in summary.repairs), default=0)
    lines: dict[str, str] = {}
    for failure in summary.failures:
        origin = ""
        if failure.run.sequence < repaired:
            origin = f" (from {_name(failure.run)}, before the last repair)"
        elif failure.run is not summary.latest:
            origin = f" (from {_name(failure.run)})"
        for note in failure.notes:
            lines.setdefault(note, note + origin)
    unseen = (
        f"{listed(list(dict.fromkeys(names)))} failed at {station or 'another station'}, in a run that is "
        "not stored here: ask the central database for the diagnosis"
        for station, names in summary.elsewhere.items()
    )
    return [*lines.values(), *unseen]


def _values(summary: RepairSummary) -> Table:
    headers = ["Measurement", ">Value", "Limits", "Missed by"]
    names_runs = any(each.run is not summary.latest for each in summary.failures)
    rows: list[list[object]] = [
        [
            each.name,
            value_text(each),
            limits_text(each),
            miss_text(each),
            *([_name(failure.run)] if names_runs else []),
        ]
        for failure in summary.failures
        for each in failure.values
    ]
    return [*headers, "Run"] if names_runs else headers, rows


def _repair(repair: Repair, is_last: bool, zone: tzinfo | None) -> Entry:
    done, retest = repair.disposition, repair.retest
    details = [f"It had failed {listed(repair.failed_before)}."] if repair.failed_before else []
    if retest is None:
        details.append(
            "It has had no verdict since." if is_last else "It had no verdict before the next one."
        )
    elif repair.came_back:
        details.append(f"The same failure came back in {_name(retest)}: {listed(repair.came_back)}.")
    else:
        failed = listed([each.name for each in retest.failures])
        result = f"failed {failed} in" if failed else "passed" if retest.outcome == Outcome.PASS else "failed"
        details.append(f"After the repair it {result} {_name(retest)}.")
        if repair.not_measured:
            details.append(f"The retest did not measure {listed(repair.not_measured)}.")
    return Entry(f"{local(done.decided_at, zone)}, by {done.decided_by}: {done.reason}", details)


def _earlier_failure(failure: Failure, zone: tzinfo | None) -> Entry:
    details = [*failure.notes[:_MOST_VALUES], *map(failure_text, failure.values[:_MOST_VALUES])]
    if len(failure.values) > _MOST_VALUES:
        details.append(f"and {len(failure.values) - _MOST_VALUES} more")
    heading = _described(failure.run, zone)
    return Entry(heading[0].upper() + heading[1:], details)
