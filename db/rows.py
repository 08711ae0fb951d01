"""Converting records to table rows, and back."""

import hashlib
import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import fields
from functools import lru_cache
from importlib import import_module
from operator import attrgetter
from typing import Any, TypeVar

from sqlalchemy import Connection, Table, select

from . import schema
from .identity import key_of
from .records import (
    NUL_SIGN,
    Answer,
    Attachment,
    FixtureCalibration,
    InstrumentRecord,
    Measurement,
    Outcome,
    RunRecord,
    StepRecord,
    Verdict,
    storable,
)

_RUN_COLUMNS = [each.name for each in fields(RunRecord) if each.name in schema.runs.c]
_DETAILS = (
    *("safe", "retries", "overrides", "led_points", "calibration", "sim"),
    *("skipped", "warnings", "hold", "unfinished_writes", "tries", "output", "check_periods"),
)
_LIMIT_COLUMNS = ("name", "step", "unit", "nominal", "low", "high", "source", "equals", "pattern")
_limit_of = attrgetter(*_LIMIT_COLUMNS)

# A word that is none of these was edited in. The run still loads, and its digest shows the edit.
_OUTCOMES: dict[str, Outcome] = {each.value: each for each in Outcome}
_VERDICTS: dict[str, Verdict] = {each.value: each for each in Verdict}

Row = dict[str, Any]
_Item = TypeVar("_Item")
_Record = TypeVar("_Record", InstrumentRecord, FixtureCalibration)


def batches(items: Sequence[_Item], size: int = 500) -> Iterator[Sequence[_Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def insert_new(connection: Connection, table: Table) -> Any:
    """Return an INSERT that skips the rows that are already in the table."""
    dialect = import_module(f"sqlalchemy.dialects.{connection.dialect.name}")  # dialects are slow to load
    return dialect.insert(table).on_conflict_do_nothing()


def to_column(text: str | None) -> str | None:
    """Return a text that `exact_text` accepted in its stored form, with NUL_SIGN in place of each NUL."""
    return text and text.replace("\0", NUL_SIGN)


def from_column(text: str) -> str:
    return text.replace(NUL_SIGN, "\0")


@lru_cache(maxsize=4096)
def _limit_row(given: tuple[Any, ...]) -> Row:
    values = (*given[:-2], *map(to_column, given[-2:]))
    # A numeric limit is hashed without the two text columns, so that its id is the same in every release.
    hashed = values[:-2] if values[-2:] == (None, None) else values
    digest = hashlib.blake2b(repr(hashed).encode(), digest_size=8).digest()
    return {"id": int.from_bytes(digest, "big") >> 1, **dict(zip(_LIMIT_COLUMNS, values, strict=True))}


def run_row(record: RunRecord) -> Row:
    first_failure = (
        next((each.name for each in record.failures), None) if record.outcome == Outcome.FAIL else None
    )
    row = {name: getattr(record, name) for name in _RUN_COLUMNS}
    identity = {
        **record.key._asdict(),
        "board": record.serial,  # histories.py corrects `board` and `voided`
        "voided": False,
        "panel_key": record.panel and key_of(record.panel),
    }
    return {**row, **identity, "reason": storable(record.reason), "first_failure": first_failure}


def details_row(run: int, record: RunRecord) -> Row:
    details = {name: getattr(record, name) for name in _DETAILS}
    return {"run": run, "details": details, "transcript": storable(record.transcript)}


def instrument_rows(run: int, record: RunRecord) -> list[Row]:
    return [{"run": run, **vars(each)} for each in record.instruments]


def meta_rows(run: int, record: RunRecord) -> list[Row]:
    return [{"run": run, "key": key, "value": to_column(value)} for key, value in record.meta.items()]


def answer_rows(run: int, record: RunRecord, start: int = 0) -> list[Row]:
    return [
        {
            "run": run,
            "position": index,
            "step": each.step,
            "question": to_column(each.question),
            "answer": json.dumps(each.answer),
        }
        for index, each in enumerate(record.answers[start:], start)
    ]


def attachment_rows(run: int, record: RunRecord, start: int = 0) -> list[Row]:
    return [
        {"run": run, "position": index, **vars(each), "name": to_column(each.name)}
        for index, each in enumerate(record.attachments[start:], start)
    ]


def step_rows(run: int, record: RunRecord, start: int = 0) -> tuple[list[Row], dict[int, Row], list[Row]]:
    """Return the rows of `steps`, `limits` (by id) and `measurements`, from step number `start` on."""
    steps, limits, measurements = [], {}, []
    position = sum(len(step.measurements) for step in record.steps[:start])
    for index, step in enumerate(record.steps[start:], start):
        row = {
            "name": step.name,
            "outcome": step.outcome,
            "duration_s": step.duration_s,
            "note": storable(step.note),
        }
        steps.append({"run": run, "position": index, **row})
        for each in step.measurements:
            limit = _limit_row(_limit_of(each))
            limits[limit["id"]] = limit
            measurements.append(
                {
                    "run": run,
                    "position": position,
                    "step_position": index,
                    "limit_id": limit["id"],
                    "value": each.value,
                    "uncertainty": each.uncertainty,
                    "verdict": each.verdict,
                    "marginal": each.marginal,
                    "instrument": each.instrument,
                    "range": each.range,
                    "note": storable(each.note),
                    "text": to_column(each.text),
                }
            )
            position += 1
    return steps, limits, measurements


def save_recipes(connection: Connection, records: Iterable[RunRecord]) -> None:
    contents = {each.recipe or "": each.recipe_content for each in records if each.recipe_content}
    if contents:
        values = [{"digest": digest, "content": contents[digest]} for digest in sorted(contents)]
        connection.execute(insert_new(connection, schema.recipes), values)


def load_recipes(connection: Connection, digests: Collection[str]) -> dict[str, dict[str, Any]]:
    query = select(schema.recipes).where(schema.recipes.c.digest.in_(digests))
    return {row.digest: row.content for row in connection.execute(query)}


def from_row(kind: type[_Record], row: Any) -> _Record:
    """Return a record whose fields are filled from the row's columns of the same names."""
    return kind(**{each.name: getattr(row, each.name) for each in fields(kind)})


def load_runs(
    connection: Connection,
    ids: Sequence[int],
    *,
    transcripts: bool = False,
    contents: bool = False,
    values: bool = True,
) -> list[RunRecord]:
    """Return whole records, in the order of `ids`.

    With `contents`, load the attachments' contents too. Without `values`, leave out the measurements.
    """

    def rows(table: Table, *columns: Any) -> Any:
        query = select(*columns or table.c).where(table.c.run.in_(ids))
        return connection.execute(query.order_by(*table.primary_key))

    runs = schema.runs
    records = {
        row["id"]: RunRecord(**{name: row[name] for name in _RUN_COLUMNS})
        for row in connection.execute(select(runs).where(runs.c.id.in_(ids))).mappings()
    }
    details = schema.run_details.c
    notes_its_writes = set()
    for row in rows(schema.run_details, details.run, details.details):
        vars(records[row.run]).update({name: row.details[name] for name in _DETAILS if name in row.details})
        if "unfinished_writes" in row.details:
            notes_its_writes.add(row.run)
    if transcripts:
        for row in rows(schema.run_details, details.run, details.transcript):
            records[row.run].transcript = row.transcript
    for row in rows(schema.run_instruments):
        records[row.run].instruments.append(from_row(InstrumentRecord, row))
    for row in rows(schema.run_meta):
        records[row.run].meta[row.key] = from_column(row.value)
    for row in rows(schema.answers):
        records[row.run].answers.append(Answer(row.step, from_column(row.question), json.loads(row.answer)))
    wanted = [each for each in schema.attachments.c if contents or each.name != "content"]
    for row in rows(schema.attachments, *wanted):
        content = row.content if contents else None
        attachment = Attachment(row.step, from_column(row.name), row.size, row.sha256, content)
        records[row.run].attachments.append(attachment)
    for row in rows(schema.steps):
        outcome = _OUTCOMES.get(row.outcome, Outcome.ERROR)
        records[row.run].steps.append(StepRecord(row.name, outcome, row.duration_s, row.note))
        # Before schema 0004 no write was noted, but this step does little else.
        is_cut_short = row.name == "store_constants" and outcome in (Outcome.ERROR, Outcome.ABORTED)
        if is_cut_short and row.run not in notes_its_writes:
            records[row.run].unfinished_writes.append(row.name)
    if values:
        _load_measurements(connection, records)
    for record in records.values():
        record.outcome = _OUTCOMES.get(record.outcome, Outcome.ERROR)
        record.instruments.sort(key=lambda instrument: instrument.role)
        record.meta = dict(sorted(record.meta.items()))  # whatever the database's collation
    return [records[run] for run in ids]


def _load_measurements(connection: Connection, records: dict[int, RunRecord]) -> None:
    measured, limits = schema.measurements.c, schema.limits.c
    # The columns are chosen in the order of the fields: naming each of a million values would be slow.
    columns = [
        (limits if each.name in _LIMIT_COLUMNS else measured)[each.name] for each in fields(Measurement)
    ]
    query = select(measured.run, measured.step_position, *columns).where(limits.id == measured.limit_id)
    for run, index, *values in connection.execute(
        query.where(measured.run.in_(records)).order_by(measured.run, measured.position)
    ):
        if any(texts := values[-3:]):
            values[-3:] = (each and from_column(each) for each in texts)
        measurement, steps = Measurement(*values), records[run].steps
        measurement.verdict = _VERDICTS.get(measurement.verdict, Verdict.FAIL)
        if not 0 <= index < len(steps):  # its step was deleted
            steps.append(StepRecord(measurement.step, Outcome.ERROR))
            index = -1
        steps[index].measurements.append(measurement)
