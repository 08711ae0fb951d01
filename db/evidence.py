"""What one run says about its board: as much of its record as the ship rule needs."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .records import DECIDED, Measurement, Outcome, RunRecord, Verdict, is_near_a_limit

_LOOSER = re.compile(r", looser(: |$)")  # how a limit's source says that it was loosened


class Value(NamedTuple):
    """A measurement that was judged, and the limit that it was judged by."""

    name: str
    step: str
    unit: str
    low: float | None
    high: float | None
    equals: str | None
    pattern: str | None
    guarded: bool  # the limit had a guard band, or the value would have passed one

    @classmethod
    def of(cls, each: Measurement, decision_rule: str) -> "Value":
        guarded = decision_rule == "guarded" or (each.verdict == Verdict.PASS and not is_near_a_limit(each))
        return cls(each.name, each.step, each.unit, each.low, each.high, each.equals, each.pattern, guarded)

    def is_as_tight_as(self, other: "Value") -> bool:
        return (
            (self.unit, self.equals, self.pattern) == (other.unit, other.equals, other.pattern)
            and (self.guarded or not other.guarded)
            and (other.low is None or (self.low is not None and _is_at_least(self.low, other.low)))
            and (other.high is None or (self.high is not None and _is_at_least(other.high, self.high)))
        )


def _is_at_least(one: float, other: float) -> bool:
    return one >= other or math.isclose(one, other, rel_tol=1e-9)  # a limits file may round the last digit


@dataclass
class Evidence:
    """One run of a board. A repair is also given as one, of the kind "repair", to order it among the runs."""

    run_id: str
    sequence: int
    kind: str
    serial: str | None = None  # None if release 0.2.0 received the run, and kept only its id
    product: str = ""
    serial_case_matters: bool | None = False
    station: str = ""
    plan: str = ""
    lot: str = ""
    outcome: Outcome = Outcome.INTERRUPTED
    follows: list[str] = field(default_factory=list)
    failed: list[Value] = field(default_factory=list)
    passed: list[Value] = field(default_factory=list)
    steps: dict[str, Outcome] = field(default_factory=dict)  # each step's outcome
    step_count: int = 0
    unfinished_writes: list[str] = field(default_factory=list)
    label: dict[str, str] = field(default_factory=dict)  # the fields of its label, other than the serial
    requires: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    failed_checks: list[str] = field(default_factory=list)  # failed golden-board checks that make it suspect
    altered: bool = False
    row: int | None = None  # its id in the table of runs; None if only a summary was received in a sync

    @classmethod
    def of(cls, record: RunRecord, product: Mapping[str, Any]) -> "Evidence":
        """Return what a record says. `product` holds the product's keys, as the run's recipe has them."""
        rule, fields = record.decision_rule, label_keys(product.get("serial_pattern", ""))
        return cls(
            run_id=record.run_id,
            sequence=record.sequence,
            kind=record.kind,
            serial=record.serial,
            product=record.product,
            serial_case_matters=record.serial_case_matters,
            station=record.station,
            plan=record.plan,
            lot=record.lot,
            outcome=Outcome(record.outcome),
            follows=record.follows,
            failed=[Value.of(each, rule) for each in record.failures],
            passed=[Value.of(each, rule) for each in passed_in(record)],
            steps={each["step"]: Outcome.SKIPPED for each in record.skipped}
            | {step.name: step.outcome for step in record.steps},
            step_count=len(record.steps),
            unfinished_writes=list(record.unfinished_writes),
            label={key: value for key, value in record.meta.items() if key in fields},
            requires=list(product.get("requires", ())),
            remarks=list(_remarks(record)),
        )

    @property
    def is_verdict(self) -> bool:
        return self.kind == "production" and self.outcome in DECIDED

    @property
    def is_pass(self) -> bool:
        return self.kind == "production" and self.outcome == Outcome.PASS

    @property
    def is_bad(self) -> bool:
        return self.outcome == Outcome.FAIL or bool(self.failed)

    def to_json(self, failed_names: Collection[str]) -> dict[str, Any]:
        """Return the summary that a station receives. It keeps only the passes that can clear a failure."""
        return {
            **vars(self),
            "passed": [each for each in self.passed if each.name in failed_names],
            "row": None,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Evidence":
        evidence = cls(**stored)
        evidence.outcome = Outcome(evidence.outcome)
        evidence.failed, evidence.passed = (
            [Value(*each) for each in stored[key]] for key in ("failed", "passed")
        )
        return evidence


def passed_in(record: RunRecord) -> list[Measurement]:
    """Return the values that passed. A step that met a station fault may have read wrongly before it."""
    decided = (step for step in record.steps if step.outcome in DECIDED)
    return [each for step in decided for each in step.measurements if each.verdict == Verdict.PASS]


def label_keys(serial_pattern: str) -> list[str]:
    """Return the keys of a run's meta that come from the board's label."""
    return [name for name in re.findall(r"\(\?P?<(\w+)>", serial_pattern) if name != "serial"]


def _remarks(record: RunRecord) -> Iterator[str]:
    """Yield each way in which this run was less than the whole test."""
    for each in record.overrides:
        yield f"Tested although {each} (--override-due)."
    left_out: dict[str, list[str]] = {}
    for skip in record.skipped:
        left_out.setdefault(skip["reason"], []).append(skip["step"])
    for why, steps in left_out.items():
        what = f"step {steps[0]} was" if len(steps) == 1 else f"steps {', '.join(steps)} were"
        yield f"The {what} not run: {why.removesuffix('.')} (skipped)."
    if not_reached := [step.name for step in record.steps if step.outcome == Outcome.SKIPPED]:
        yield f"Its test stopped at a failure, and never ran {', '.join(not_reached)}."
    for one_try in record.tries:
        if one_try["outcome"] == Outcome.PASS:
            yield f"The step {one_try['step']} passed only at try {one_try['try']}."
    loosened: dict[str, list[str]] = {}
    for measurement in record.measurements:
        if _LOOSER.search(measurement.source):
            loosened.setdefault(measurement.source, []).append(measurement.name)
    for source, names in loosened.items():
        yield f"It was judged by a loosened limit on {', '.join(names)} ({source})."
