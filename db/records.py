"""The record of a run, as plain data."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

from .identity import BoardKey


class _Word(StrEnum):
    def __repr__(self) -> str:
        """Print as the plain word in a list or a tuple too, as users' scripts expect."""
        return repr(self.value)


class Outcome(_Word):
    """How a run or a step ended."""

    PASS = "PASS"
    FAIL = "FAIL"  # the board is bad
    ERROR = "ERROR"  # the station could not decide
    ABORTED = "ABORTED"  # an operator, a signal or a closed output stopped it
    SKIPPED = "SKIPPED"  # only a step: it was not run on this board
    RUNNING = "RUNNING"  # only a run: it has not ended yet
    INTERRUPTED = "INTERRUPTED"  # only a run: its process died


class Verdict(_Word):
    """How one measurement compares with its limits."""

    PASS = "PASS"
    FAIL = "FAIL"
    INFO = "INFO"  # it has no limits, so it is only recorded


class Action(_Word):
    """What a person decided about a board."""

    REPAIR = "repair"
    SCRAP = "scrap"
    HOLD = "hold"
    WAIVE = "waive"
    VOID = "void"


DECIDED = (Outcome.PASS, Outcome.FAIL)
UNFINISHED = (Outcome.RUNNING, Outcome.INTERRUPTED)  # the record of such a run may lack something
MAY_SHIP, HELD, SCRAPPED = "MAY SHIP", "HELD", "SCRAPPED"
SUSPECT_AFTER = 3  # boards in a row with the same failure, which point to the fixture
GOLDEN_SOURCE = "golden reference "  # and the reference's run_id: the source of a golden-board check's limit
# A good board may pass without these being measured. So a failure of one is cleared when its step passes.
NOT_ALWAYS_MEASURED = re.compile(r"supply\.within_limit|led\d\.dark_ohms")
NUL_SIGN = "\u2400"  # stands for NUL in a column of exact text, since PostgreSQL refuses NUL
NOT_IN_JSON = ("transcript", "recipe_content", "serial_case_matters", "sequence", "follows")


def exact_text(what: str, text: object, longest: int) -> str:
    """Return the text, or raise ValueError unless every database can store it and give it back exactly."""
    if not isinstance(text, str):
        raise ValueError(f"{what} must be text (a str), not {type(text).__name__}")
    if len(text) > longest:
        raise ValueError(f"{what} is longer than the limit of {longest} characters")
    if found := re.search(f"[{NUL_SIGN}\ud800-\udfff]", text):
        raise ValueError(f"{what} holds {found[0]!a}, which cannot be stored")
    return text


def ship_word(shippable: bool, scrapped: bool) -> str:
    return MAY_SHIP if shippable else SCRAPPED if scrapped else HELD


def position_name(station: str, site: int | None) -> str:
    """Return the name that a fixture calibration is stored under: the station, and its site if it has one."""
    return f"{station} site {site}" if site else station


def is_due(last: datetime | None, period: timedelta, now: datetime) -> bool:
    """Return whether a check is due. A date over one period ahead means a wrong clock, and counts as due."""
    return last is None or abs(now - last) > period


def listed(names: Sequence[str], most: int = 5) -> str:
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def storable(text: str) -> str:
    """Return a message in the form in which it is stored."""
    return text.replace("\0", "\\0")  # PostgreSQL refuses NUL, which a garbled reply can hold


@dataclass(slots=True)
class Measurement:
    """A value with its limits and its verdict."""

    name: str
    step: str
    value: float | None  # None for a text, or when the board gave nothing to measure, which never passes
    unit: str
    nominal: float | None
    low: float | None
    high: float | None
    uncertainty: float | None  # k = 2
    verdict: Verdict
    marginal: bool = False  # inside the limits, but in the guard band
    source: str = ""  # where the limits come from
    instrument: str = ""
    range: float | None = None
    note: str = ""
    text: str | None = None
    equals: str | None = None  # `equals` and `pattern` are the limits of a text
    pattern: str | None = None

    def to_json(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.__slots__} | {"verdict": str(self.verdict)}


def is_near_a_limit(each: Measurement) -> bool:
    """Return whether a value is within its uncertainty of a limit, on either side of it."""
    if each.value is None or not each.uncertainty:
        return False
    return any(abs(each.value - end) < each.uncertainty for end in (each.low, each.high) if end is not None)


def is_yes_or_no(measurement: Measurement) -> bool:
    return not measurement.unit and measurement.low == measurement.high == 1


@dataclass(frozen=True)
class Answer:
    step: str
    question: str
    answer: bool | float | str


@dataclass(frozen=True)
class Attachment:
    step: str
    name: str
    size: int
    sha256: str
    content: bytes | None = field(default=None, repr=False, compare=False)  # loaded only when asked for


@dataclass
class StepRecord:
    name: str
    outcome: Outcome
    duration_s: float = 0.0
    note: str = ""
    measurements: list[Measurement] = field(default_factory=list)


@dataclass(frozen=True)
class InstrumentRecord:
    role: str
    model: str
    serial: str
    identity: str
    calibration_due: str | None = None


@dataclass(frozen=True)
class FixtureCalibration:
    calibration_id: str
    station: str
    simulated: bool
    measured_at: datetime
    factors: dict[str, dict[str, Any]]  # by "shunt1" and so on
    refusal: str = ""  # why the calibration was refused, in which case it has no factors


@dataclass(frozen=True)
class Disposition:
    """A person's decision about a board or a lot. It is never changed or removed."""

    disposition_id: str
    action: Action
    decided_by: str
    decided_at: datetime
    reason: str
    simulated: bool
    serial: str | None = None  # None if it is about a whole lot
    product: str | None = None  # None if it is about every product of a lot
    lot: str | None = None
    run_id: str | None = None  # the run that it voids
    covers: dict[str, str] = field(default_factory=dict)  # what a waiver covers: each one's id and words
    sequence: int = 0  # sorts it among the board's runs
    digest: str = ""

    def to_json(self) -> dict[str, Any]:
        return {
            **{name: value for name, value in vars(self).items() if name != "sequence"},
            "action": str(self.action),
            "decided_at": self.decided_at.isoformat(),
            "covers": list(dict.fromkeys(self.covers.values())),
        }


@dataclass
class RunRecord:
    """One attempt at one board."""

    run_id: str
    serial: str
    product: str
    started_at: datetime
    chip: str = ""
    plan: str = "production"
    kind: str = "production"  # or lab, golden, golden_reference, qualify: only production counts in yield
    lot: str = ""
    operator: str = ""
    station: str = ""
    simulated: bool = False
    software: str = ""
    decision_rule: str = "guarded"
    attempt: int = 1
    outcome: Outcome = Outcome.RUNNING
    reason: str = ""
    finished_at: datetime | None = None
    duration_s: float | None = None
    fixture_calibration: str | None = None
    steps: list[StepRecord] = field(default_factory=list)
    instruments: list[InstrumentRecord] = field(default_factory=list)
    safe: bool | None = None  # whether every source was confirmed off
    retries: list[str] = field(default_factory=list)
    overrides: list[str] = field(default_factory=list)
    led_points: dict[str, list[Any]] = field(default_factory=dict)  # by name: mapping, code, full scale
    calibration: dict[str, Any] | None = None
    sim: dict[str, Any] | None = None
    transcript: str = field(default="", repr=False)
    skipped: list[dict[str, str]] = field(default_factory=list)  # left out of the plan: step and reason
    warnings: list[str] = field(default_factory=list)
    hold: str = ""  # why the board could not ship when this run ended, although it passed
    recipe: str | None = None  # the digest of `recipe_content`
    recipe_content: dict[str, Any] | None = field(default=None, repr=False, compare=False)  # for storing
    serial_case_matters: bool | None = False  # None if release 0.1.0 stored it
    sequence: int = 0  # `sequence` and `follows` are set when the run is first stored: see order.py
    follows: list[str] = field(default_factory=list)
    meta: dict[str, str] = field(default_factory=dict)
    answers: list[Answer] = field(default_factory=list)
    attachments: list[Attachment] = field(default_factory=list)
    site: int | None = None  # `site` and `panel` are set for a board that was tested on a panel
    panel: str | None = None
    unfinished_writes: list[str] = field(
        default_factory=list
    )  # steps that stopped while writing to the board
    tries: list[dict[str, Any]] = field(default_factory=list)  # of each own step that was tried again
    output: dict[str, str] = field(default_factory=dict)  # what each own step printed or logged
    # The station file's `golden_hours` and `calibration_days`, so that a dashboard can tell what is overdue.
    check_periods: dict[str, float] = field(default_factory=dict)
    digest: str | None = None  # of its content, once it has ended: see digests.py
    # The fields below are not part of the run. They give the state when it ended, or when it was read.
    ship_status: str = field(default="", compare=False)  # its board's: MAY SHIP, HELD or SCRAPPED
    ship_reason: str = field(default="", compare=False)
    voided: bool = field(default=False, compare=False)
    dispositions: list[Disposition] = field(default_factory=list, compare=False)  # of its board and its lot

    @property
    def key(self) -> BoardKey:
        return BoardKey.of(self.serial, self.product, self.simulated)

    @property
    def measurements(self) -> list[Measurement]:
        return [measurement for step in self.steps for measurement in step.measurements]

    @property
    def failures(self) -> list[Measurement]:
        return [measurement for measurement in self.measurements if measurement.verdict == Verdict.FAIL]

    def to_json(self) -> dict[str, Any]:
        """Return the object that --json prints. It holds only Python's built-in types."""
        return {
            **{name: value for name, value in vars(self).items() if name not in NOT_IN_JSON},
            "outcome": str(self.outcome),
            "started_at": self.started_at.isoformat(),
            "finished_at": self.finished_at and self.finished_at.isoformat(),
            "steps": [
                {key: value for key, value in vars(step).items() if key != "measurements"}
                | {"outcome": str(step.outcome)}
                for step in self.steps
            ],
            "instruments": [asdict(instrument) for instrument in self.instruments],
            "dispositions": [each.to_json() for each in self.dispositions],
            "answers": [asdict(answer) for answer in self.answers],
            "attachments": [
                {key: value for key, value in vars(each).items() if key != "content"}
                for each in self.attachments
            ],
            "measurements": [each.to_json() for each in self.measurements],
        }
