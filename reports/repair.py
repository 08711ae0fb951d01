"""What a repair technician needs to know about one board, as plain data for the terminal and the HTML."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from db.evidence import passed_in
from db.records import NOT_ALWAYS_MEASURED, Action, Disposition, Measurement, Outcome, RunRecord
from db.ship_status import Cause, Outstanding, ShipStatus, judge


@dataclass(frozen=True)
class Failure:
    """Values that failed in one run. A lab test can fail without any."""

    run: RunRecord
    values: list[Measurement]

    @property
    def notes(self) -> list[str]:
        """The diagnoses of these values, each once."""
        notes = [each.note for each in self.values] if self.values else [self.run.reason]
        return list(dict.fromkeys(filter(None, notes)))


@dataclass(frozen=True)
class Repair:
    """A repair, and how the board fared between it and the next one."""

    disposition: Disposition
    failed_before: list[str]  # the measurements that had failed, and had not passed since
    retest: RunRecord | None  # the first run in which one failed again, or else the last that was decided
    came_back: list[str]  # those of `failed_before` that failed in `retest`
    not_measured: list[str]  # those of `failed_before` that neither failed nor passed after the repair


@dataclass(frozen=True)
class RepairSummary:
    """A board's failures and repairs. Each list has the newest first, and leaves out voided runs."""

    board: ShipStatus
    latest: RunRecord | None  # its latest run
    failures: list[Failure]  # those that hold the board now
    elsewhere: dict[str, list[str]]  # by station: values that hold it, from runs that are not stored here
    repairs: list[Repair]
    earlier: list[Failure]  # those that have since been cleared, repeated or waived


def repair_summary(
    board: ShipStatus, records: Sequence[RunRecord], dispositions: Sequence[Disposition]
) -> RepairSummary | None:
    """Return a board's summary, or None if it may ship and has never failed or been repaired.

    `records` hold all the board's runs, oldest first, and `dispositions` are those of the board and its lots.
    """
    runs = [each for each in records if each.key == board.key and not each.voided]
    not_waived = judge(board.history, dispositions).outstanding
    outstanding = [each for each in board.history.outstanding if each.id in not_waived]
    failures, earlier = _split_failures(runs, outstanding, board.history.live)
    repairs = list(_repairs(runs, [each for each in dispositions if each.action == Action.REPAIR]))
    if board.shippable and not (earlier or repairs):
        return None
    stored = {each.run_id for each in runs}
    elsewhere: dict[str, list[str]] = {}
    for each in reversed(outstanding):
        if each.cause == Cause.VALUE and each.origin not in stored:
            elsewhere.setdefault(each.station, []).insert(0, each.subject)
    return RepairSummary(board, runs[-1] if runs else None, failures, elsewhere, repairs[::-1], earlier)


def _has_failed(run: RunRecord) -> bool:
    return run.outcome == Outcome.FAIL or bool(run.failures)


def _split_failures(
    runs: Sequence[RunRecord], outstanding: Sequence[Outstanding], live: Sequence[str]
) -> tuple[list[Failure], list[Failure]]:
    """Return the failures that hold the board, and the others. The ship rule has decided which hold it."""
    open_values = {(each.origin, each.subject) for each in outstanding if each.cause == Cause.VALUE}
    open_runs = {each.origin for each in outstanding if each.cause == Cause.FAILED_RUN}
    failed = [each for each in reversed(runs) if _has_failed(each)]
    holding, earlier = [], []
    for run in failed:
        # A run that has not ended is not in the history yet. The newest failed run holds the board until a
        # production run passes, even if its values have since passed in a run that had no verdict.
        is_whole = run.run_id in live or (run.run_id in open_runs and (run is failed[0] or not run.failures))
        held = [each for each in run.failures if is_whole or (run.run_id, each.name) in open_values]
        others = [each for each in run.failures if each not in held]
        if is_whole or held:
            holding.append(Failure(run, held))
        if others or not (is_whole or held):
            earlier.append(Failure(run, others))
    return holding, earlier


def _repairs(runs: Sequence[RunRecord], repairs: Sequence[Disposition]) -> Iterator[Repair]:
    for index, repair in enumerate(repairs):
        failing = _still_failing([each for each in runs if each.sequence < repair.sequence])
        after = [each for each in runs if each.sequence > repair.sequence]
        if index + 1 < len(repairs):
            after = [each for each in after if each.sequence < repairs[index + 1].sequence]
        decided = [each for each in after if _has_failed(each) or _is_production_pass(each)]
        repeats = [run for run in decided if any(each.name in failing for each in run.failures)]
        retest = repeats[0] if repeats else decided[-1] if decided else None
        came_back = [each.name for each in retest.failures if each.name in failing] if retest else []
        failed_after = {each.name for run in after for each in run.failures}
        not_measured = [name for name in _still_failing(after, failing) if name not in failed_after]
        yield Repair(repair, failing, retest, came_back, not_measured)


def _is_production_pass(run: RunRecord) -> bool:
    return (run.kind, run.outcome) == ("production", Outcome.PASS)


def _still_failing(runs: Sequence[RunRecord], at_first: Sequence[str] = ()) -> list[str]:
    """Return the measurements that failed before or in these runs, and did not pass in a later one."""
    failing = list(at_first)
    for run in runs:
        passed = {each.name for each in passed_in(run)}
        if _is_production_pass(run):
            passed.update(filter(NOT_ALWAYS_MEASURED.fullmatch, failing))
        kept = [name for name in failing if name not in passed]
        failing = list(dict.fromkeys([*(each.name for each in run.failures), *kept]))
    return failing
