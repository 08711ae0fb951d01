"""Digests of runs and dispositions, which show an edit. They are not signatures: anyone can work one out.

What goes into a digest must never change, or every stored record would look edited. Add a new field only
where it has a value.
"""

import hashlib
import json
from typing import Any

from .order import microseconds
from .records import Disposition, Measurement, Outcome, RunRecord, storable

_OF_A_RUN = (
    *("run_id", "serial", "product", "chip", "plan", "kind", "lot", "operator", "station", "simulated"),
    *("software", "decision_rule", "attempt", "outcome", "fixture_calibration", "recipe"),
    *("serial_case_matters", "sequence", "follows", "meta", "site", "panel", "safe", "retries", "overrides"),
    *("led_points", "calibration", "sim", "skipped", "warnings", "unfinished_writes"),
)
_OF_A_RUN_IF_SET = ("tries", "output", "check_periods")
_OF_A_DISPOSITION = (
    *("disposition_id", "action", "decided_by", "reason", "simulated"),
    *("serial", "product", "lot", "run_id", "covers", "sequence"),
)


def of_content(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _number(value: float | None) -> float | None:
    """Return a number as every database gives it back. SQLite keeps neither NaN nor the sign of a zero."""
    return None if value is None or value != value else float(value) + 0.0


def _measurement(each: Measurement) -> list[Any]:
    return [
        *(each.name, each.step, each.unit, each.verdict, bool(each.marginal), each.source, each.instrument),
        *map(_number, (each.value, each.nominal, each.low, each.high, each.uncertainty, each.range)),
        *(storable(each.note), each.text, each.equals, each.pattern),
    ]


def of_run(record: RunRecord) -> str:
    """Return the digest of a run, which must have been loaded with its transcript."""
    facts = {name: getattr(record, name) for name in _OF_A_RUN}
    facts |= {name: value for name in _OF_A_RUN_IF_SET if (value := getattr(record, name))}
    return of_content(
        {
            **json.loads(json.dumps(facts)),  # as it is stored, with every key a text
            "times": [when and microseconds(when) for when in (record.started_at, record.finished_at)],
            "duration_s": _number(record.duration_s),
            "reason": storable(record.reason),
            "transcript": storable(record.transcript),
            "steps": [
                [
                    *(step.name, step.outcome, _number(step.duration_s), storable(step.note)),
                    [_measurement(each) for each in step.measurements],
                ]
                for step in record.steps
            ],
            "instruments": sorted(
                [each.role, each.model, each.serial, each.identity, each.calibration_due]
                for each in record.instruments
            ),
            "answers": [[each.step, each.question, each.answer] for each in record.answers],
            "attachments": [[each.step, each.name, each.size, each.sha256] for each in record.attachments],
        }
    )


def of_disposition(disposition: Disposition) -> str:
    facts = {name: getattr(disposition, name) for name in _OF_A_DISPOSITION}
    return of_content({**facts, "decided_at": microseconds(disposition.decided_at)})


def is_altered(entry: RunRecord | Disposition) -> bool:
    """Return whether a stored run or disposition differs from what was written."""
    if isinstance(entry, Disposition):
        return entry.digest != of_disposition(entry)
    if entry.outcome == Outcome.RUNNING and entry.digest is None:
        return False
    return entry.digest != of_run(entry)
