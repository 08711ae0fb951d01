"""A step declares its measurements, then takes them on a `Trial`."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from db.records import Attachment, Measurement, RunRecord, Verdict, exact_text
from instruments import Reading
from instruments.bench import BenchDriver
from instruments.chips import ChipDriver
from instruments.person import Question

from .findings import Findings
from .limits import Limit, Rule, judge, judge_text
from .product import Product
from .uses import Uses
from .validation import suggest

BUILT_IN_TIMEOUT = 300.0  # seconds: far more than any built-in step needs, and anew after each answer
LONGEST_VALUE = 4000  # characters of a text
MOST_ATTACHED = 10_000_000  # bytes, to one run
_MOST_ATTACHMENTS = 100

Value = Reading | float | bool | str | None
Declare = Callable[[Product], Iterable[Limit]]


class Trial:
    """One board under test, as the built-in steps and the runner see it. Users get a `BoardTest`."""

    def __init__(
        self,
        bench: BenchDriver,
        chip: ChipDriver,
        product: Product,
        serial: str,
        *,
        run: RunRecord | None = None,
        step_timeout: float | None = None,
    ) -> None:
        self.bench = bench
        self.chip = chip
        self.product = product
        self.serial = serial
        self.meta = run.meta if run else {}
        self._attachments = run.attachments if run else []
        self.step_timeout = step_timeout  # for a user's step that has none of its own
        self.readings: dict[str, Reading] = {}  # of every step so far
        self.found = Findings()
        self.thorough = False  # follow every quick reading with a careful one
        self.constants: dict[str, Any] | None = None
        self.begin("", {})

    def begin(self, step: str, declared: Mapping[str, Limit]) -> None:
        self.step = self.bench.rack.person.step = step
        self._declared = declared
        self.taken: dict[str, Measurement] = {}

    def limit(self, name: str) -> Limit:
        return self._declared[name]

    def is_clear(self, name: str, reading: Reading) -> bool:
        """Whether it is inside its limits by more than its uncertainty and the worst disturbance."""
        margin = reading.uncertainty + reading.exposure
        return judge(self.limit(name), reading.value, margin, "guarded")[0] != Verdict.FAIL

    def record(self, name: str, value: Value, note: str = "") -> bool:
        """Judge and keep a declared measurement. Returns False if it failed; `note` then says why."""
        if name not in self._declared:
            raise ValueError(f"{self.step} did not declare {name}{suggest(name, self._declared)}")
        if name in self.taken:
            raise ValueError(f"{name} was recorded twice")
        self.taken[name] = measure(self._declared[name], self.step, value, self.product.decision_rule, note)
        if isinstance(value, Reading):
            self.readings[name] = value
        return self.taken[name].verdict != Verdict.FAIL

    def ask(self, question: Question) -> Any:
        return self.bench.rack.person.ask(question)

    def attach(self, name: str, content: bytes) -> None:
        kept = self._attachments
        if not exact_text("an attachment's name", name, 200) or name in (each.name for each in kept):
            raise ValueError(f"each attachment of a run needs a name of its own, which {name!r} is not")
        if len(content) + sum(each.size for each in kept) > MOST_ATTACHED or len(kept) >= _MOST_ATTACHMENTS:
            raise ValueError(
                f"{name} takes the run past the limit of {MOST_ATTACHED // 10**6} MB "
                f"or {_MOST_ATTACHMENTS} attachments"
            )
        kept.append(Attachment(self.step, name, len(content), hashlib.sha256(content).hexdigest(), content))


def measure(limit: Limit, step: str, value: Value, rule: Rule, note: str = "") -> Measurement:
    """None stands for a board that gave nothing to measure."""
    if limit.is_text or (isinstance(value, str) and not limit.is_judged and not limit.unit):
        return _measure_text(limit, step, value, note)
    if isinstance(value, str | bytes | bytearray):
        raise ValueError(
            f"{limit.name} is a number, but was given the text {value!r:.60}: "
            "convert it with float(), or declare it under texts"
        )
    uncertainty, instrument, range_ = None, "", None
    if isinstance(value, Reading):
        if value.unit != limit.unit:
            raise ValueError(
                f"{limit.name} is in {limit.unit or 'no unit'}, but the reading is in {value.unit}"
            )
        uncertainty, instrument, range_ = value.uncertainty, value.instrument, value.range
        value = value.value
    number = None if value is None else float(value)
    if number is not None and not abs(number) + (uncertainty or 0.0) < 1e30:  # an overload, or NaN
        raise ValueError(f"{limit.name} was given {number}, which is not a measurement")
    verdict, marginal = judge(limit, number, uncertainty, rule)
    if verdict == Verdict.FAIL:
        note = note or limit.hint
    elif verdict == Verdict.PASS:
        note = ""
    return Measurement(
        name=limit.name,
        step=step,
        value=number,
        unit=limit.unit,
        nominal=limit.nominal,
        low=limit.low,
        high=limit.high,
        uncertainty=uncertainty,
        verdict=verdict,
        marginal=marginal,
        source=limit.source,
        instrument=instrument,
        range=range_,
        note=note,
        text=str(value) if isinstance(value, int) and value != number else None,  # too long for a float
    )


def _measure_text(limit: Limit, step: str, value: Value, note: str) -> Measurement:
    text = None if value is None else exact_text(limit.name, value, LONGEST_VALUE)
    verdict = judge_text(limit, text)
    return Measurement(
        name=limit.name,
        step=step,
        value=None,
        unit="",
        nominal=None,
        low=None,
        high=None,
        uncertainty=None,
        verdict=verdict,
        source=limit.source,
        note="" if verdict == Verdict.PASS else note,
        text=text,
        equals=limit.equals,
        pattern=limit.pattern,
    )


@dataclass(frozen=True)
class Step:
    name: str
    run: Callable[[Trial], None]
    declares: Declare  # a step that declares nothing for a product is left out of its plan
    needs: Sequence["Step"] = ()  # it is unsafe or senseless unless these passed
    only_good_boards: bool = False
    uses: Callable[[Product], Uses] = lambda _: Uses()
    optional: bool = False  # a bench that lacks what it uses runs the plan without it, and records that
    unless: Callable[[Product], str] = lambda _: ""  # why a board built this way cannot take it
    hazard: Callable[[Trial], str] = lambda _: ""  # why a board that has failed must be spared it
    is_own: bool = False  # a user's, which sees to its own deadline


def step(
    declares: Declare,
    needs: Sequence[Step] = (),
    *,
    uses: Callable[[Product], Uses] = lambda _: Uses(),
    only_good_boards: bool = False,
    optional: bool = False,
    unless: Callable[[Product], str] = lambda _: "",
    hazard: Callable[[Trial], str] = lambda _: "",
) -> Callable[[Callable[[Trial], None]], Step]:
    def make(run: Callable[[Trial], None]) -> Step:
        return Step(run.__name__, run, declares, needs, only_good_boards, uses, optional, unless, hazard)

    return make


def percent(fraction: Reading) -> Reading:
    return (fraction * 100).in_unit("%")


def near(value: float, target: float, distance: float) -> bool:
    return math.isclose(value, target, rel_tol=0, abs_tol=distance)
