"""Running one step, and deciding whether the board or the station is to blame for how it went."""

import contextlib
import traceback
from collections.abc import Mapping, Sequence

from db.records import Outcome, StepRecord, Verdict
from instruments import StationFault
from instruments.errors import MissedTransfer
from sequences import limits
from sequences.plan import Plan
from sequences.step import BUILT_IN_TIMEOUT, Step, Trial, measure
from sequences.steps.blame import overload

from ..signals import Interrupts

_OVERLOAD = limits.check("supply.within_limit", "")
_RESTARTS_WITHIN = 0.1  # seconds in which a chip that has browned out starts up and does so again


def reason_to_skip(test: Trial, step: Step, plan: Plan, done: Sequence[StepRecord], keep_going: bool) -> str:
    outcomes: Mapping[str, Outcome] = {each.name: each.outcome for each in done}
    failed = next((name for name, outcome in outcomes.items() if outcome == Outcome.FAIL), None)
    if failed and (step.only_good_boards or not keep_going):
        return f"{failed} failed"
    if failed and (hazard := step.hazard(test)):
        return hazard
    unmet = [
        need.name
        for need in step.needs
        if need.name in plan.declared and outcomes.get(need.name) != Outcome.PASS
    ]
    return f"it needs {unmet[0]} to pass" if unmet else ""


def run_step(test: Trial, step: Step, plan: Plan, interrupts: Interrupts) -> StepRecord:
    """Never raises: whatever happens is in the record, with what was measured until then."""
    declared = plan.declared[step.name]
    test.begin(step.name, declared)
    record = StepRecord(step.name, Outcome.ERROR)
    try:
        with interrupts.allowed():
            _run(test, step)
            if any(each.verdict == Verdict.FAIL for each in test.taken.values()):
                test.bench.check_health()
                record.outcome = Outcome.FAIL
            elif missing := [name for name in declared if name not in test.taken]:
                record.note = f"{step.name} never measured {', '.join(missing[:5])}"
            else:
                record.outcome = Outcome.PASS
    except KeyboardInterrupt as stop:
        record.outcome, record.note = Outcome.ABORTED, str(stop) or "stopped by the operator"
    except StationFault as fault:
        record.note = str(fault)
    except (Exception, SystemExit) as error:
        record.note = f"{step.name} raised {type(error).__name__}: {error}"
        test.bench.timeline.log("python", traceback.format_exc())
    record.measurements = list(test.taken.values())
    return record


def _run(test: Trial, step: Step) -> None:
    limited = test.bench.timeline.limited(step.name, BUILT_IN_TIMEOUT, renewable=True)
    try:
        with contextlib.nullcontext() if step.is_own else limited:
            step.run(test)
    except MissedTransfer:
        # A chip that has browned out by overloading the supply falls silent too.
        if not test.bench.timeline.until(test.bench.rack.supply.is_limiting, _RESTARTS_WITHIN, ""):
            raise
        test.taken[_OVERLOAD.name] = measure(_OVERLOAD, step.name, False, "simple", overload(test.product))
