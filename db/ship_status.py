"""Whether a board may ship. This is the only definition, and docs/ship-status.md puts it in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from .order import Order
from .records import DECIDED, NOT_ALWAYS_MEASURED, Outcome

_MOST_NAMES = 3


@dataclass(slots=True)
class Evidence:
    """What one run says about its board."""

    id: int
    run_id: str
    serial: str
    board: str
    product: str
    serial_case_matters: bool | None
    station: str
    kind: str
    plan: str
    outcome: Outcome
    first_failure: str | None
    follows: list[str]
    # The fields below matter only for a board that has passed, and are filled in only for such a board.
    failed: dict[str, str] = field(default_factory=dict)  # the step of each measurement that failed
    passed: set[str] = field(default_factory=set)
    steps: dict[str, Outcome] = field(default_factory=dict)  # each step's outcome

    @property
    def is_verdict(self) -> bool:
        return self.kind == "production" and self.outcome in DECIDED

    @property
    def is_pass(self) -> bool:
        return self.kind == "production" and self.outcome == Outcome.PASS

    @property
    def is_bad(self) -> bool:
        return self.outcome == Outcome.FAIL or bool(self.failed)


@dataclass(frozen=True)
class ShipStatus:
    serial: str
    product: str
    simulated: bool
    shippable: bool
    reason: str
    verdicts: int
    run_id: str  # of its latest verdict, or its latest run if it has none
    exact: bool  # whether another spelling of the serial is another board


def are_kept_apart(runs: Sequence[Evidence]) -> bool:
    """Return whether each spelling of the serial is a separate board.

    It is if the product says so, or if release 0.1.0 stored more than one spelling.
    """
    released = {run.serial for run in runs if run.serial_case_matters is None}
    return len(released) > 1 or any(run.serial_case_matters for run in runs)


def judge(own: Sequence[Evidence], namesakes: Sequence[Evidence]) -> tuple[bool, str]:
    """Return whether a board may ship, and why.

    `own` are its runs. `namesakes` are the runs of other spellings of its serial that are separate boards.
    """
    order = Order({run.run_id: run.follows for run in (*own, *namesakes)})
    reasons = (
        each for found in (_holds(own, order), _namesake_holds(own, namesakes, order)) for each in found
    )
    hold = next(reasons, None)
    reason = hold or "it passed in production, and nothing that failed is outstanding"
    if others := sorted({run.serial for run in namesakes if run.serial_case_matters is None}):
        reason += f"; {', '.join(others)} is stored as another board"
    return hold is None, reason


def _holds(runs: Sequence[Evidence], order: Order) -> Iterator[str]:
    """Yield the reasons why this board may not ship, the simplest first."""
    verdicts = [run for run in runs if run.is_verdict]
    passes = [run for run in verdicts if run.is_pass]
    if not verdicts:
        yield "it has no production verdict"
    elif not passes:
        yield _failed(verdicts[-1])
    bad = [run for run in reversed(runs) if run.is_bad]
    for run in bad:
        later = order.after(run.run_id)
        if not any(each.run_id in later for each in passes):
            unordered = [each for each in passes if run.run_id not in order.after(each.run_id)]
            yield _in_doubt(run, unordered[-1]) if unordered else _failed(run)
    for run in bad:
        later = order.after(run.run_id)
        # A lab test sets its own limits, so it cannot clear a production failure.
        retests = [each for each in runs if each.run_id in later and each.kind in ("production", run.kind)]
        if names := [name for name in run.failed if not any(_clears(each, run, name) for each in retests)]:
            yield f"{_listed(names)} failed in {_source(run)}, and has not been measured and passed since"


def _clears(retest: Evidence, run: Evidence, name: str) -> bool:
    """Return whether `retest` clears the failure of the measurement `name` in `run`.

    A step that was skipped, or is in another plan, has measured nothing and so clears nothing.
    """
    if not NOT_ALWAYS_MEASURED.fullmatch(name):
        return name in retest.passed
    step = run.failed[name]
    if step in retest.steps:
        return retest.steps[step] == Outcome.PASS
    return retest.is_pass and retest.plan in (run.plan, "full")  # the step has left the plan


def _namesake_holds(own: Sequence[Evidence], namesakes: Sequence[Evidence], order: Order) -> Iterator[str]:
    """Yield a reason to hold this board for each outstanding failure under another spelling of its serial.

    That spelling may be this very board, so its failure counts until this one has passed after it.
    """
    passes = {run.run_id for run in own if run.is_pass}
    for run in namesakes:
        if run.is_bad and not run.serial_case_matters and not passes & order.after(run.run_id):
            its_runs = [each for each in namesakes if each.serial == run.serial]
            if any(_holds(its_runs, order)):
                yield f"{run.serial} failed, and may be the same board: test this one again"


def _failed(run: Evidence) -> str:
    if run.is_verdict:
        return f"its latest verdict is FAIL ({_failure(run)})"
    return f"{_failure(run)} has failed since it passed, in {_source(run)}: test it again"


def _in_doubt(bad: Evidence, good: Evidence) -> str:
    return (
        f"it failed at {bad.station} ({_failure(bad)}) and passed at {good.station}, and which came later "
        "is in doubt: sync the station, then test it again"
    )


def _failure(run: Evidence) -> str:
    return run.first_failure or next(iter(run.failed), "a test")


def _source(run: Evidence) -> str:
    if run.kind == "lab":
        return f"the lab test {run.plan}"
    others = "a run of station qualify" if run.kind == "qualify" else "a golden-board run"
    what = f"the {run.plan} plan" if run.kind == "production" else others
    return what if run.outcome in DECIDED else f"{what} (outcome {run.outcome})"


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(names[:_MOST_NAMES])
    return f"{shown} and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else shown
