"""What a step is handed: the bench, the chip and the product, and the means to record what it measures."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from db.records import Attachment, Measurement, RunRecord, Verdict, exact_text
from instruments import Reading
from instruments.bench import BenchDriver
from instruments.chips import ChipDriver

from ..product import Product
from ..product.validation import suggest
from .findings import Findings
from .judging import Value, measure
from .limits import Limit, judge

MOST_ATTACHED = 10_000_000  # bytes of attachments in one run
_MOST_ATTACHMENTS = 100


@dataclass(frozen=True)
class Failure:
    """A measurement that failed or had no value, with whatever else the step saw when it took it."""

    measurement: Measurement
    evidence: Any

    @property
    def net(self) -> str:
        """The first part of the measurement's name, such as `led2` or `vpos`."""
        return self.measurement.name.partition(".")[0]

    @property
    def string(self) -> int:
        """The number of the LED string that was measured."""
        return int(self.net.removeprefix("led"))

    @property
    def value(self) -> float:
        assert self.measurement.value is not None
        return self.measurement.value


# Returns what to check on the board, or "" if it has nothing to add to the limit's hint. It raises
# `StationFault` if the station is at fault, and the measurement is then not held against the board.
Diagnoser = Callable[["StepContext", Failure], str]


class StepContext:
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
        self.readings: dict[str, Reading] = {}  # of every step so far, by measurement
        self.found = Findings()
        self.thorough = False  # follow every fast reading with a careful one
        self.constants: dict[str, Any] | None = None
        self.begin("", {})

    def begin(self, step: str, declared: Mapping[str, Limit], diagnoser: Diagnoser | None = None) -> None:
        """Start a step that will record these measurements."""
        self.step = step
        self.bench.begin_step(step)
        self._declared = declared
        self._diagnoser = diagnoser
        self.taken: dict[str, Measurement] = {}

    @property
    def has_failed(self) -> bool:
        """Whether a measurement of this step has failed."""
        return any(each.verdict == Verdict.FAIL for each in self.taken.values())

    def is_pending(self, name: str) -> bool:
        """Return whether this step declared the measurement and has not yet recorded it."""
        return name in self._declared and name not in self.taken

    def limit(self, name: str) -> Limit:
        return self._declared[name]

    def is_clear(self, name: str, reading: Reading) -> bool:
        """Return whether a reading is inside its limits by its uncertainty plus the worst hum or ripple."""
        margin = reading.uncertainty + reading.exposure
        return judge(self.limit(name), reading.value, margin, "guarded")[0] != Verdict.FAIL

    def record(self, name: str, value: Value, note: str = "", *, evidence: object = None) -> bool:
        """Judge and keep a declared measurement, and return False if it failed.

        If it failed or has no value, the diagnoser is called at once, while the board is still as the step
        left it. `evidence` is whatever else the step saw that the diagnoser needs.
        """
        if name not in self._declared:
            raise ValueError(f"{self.step} did not declare {name}{suggest(name, self._declared)}")
        if name in self.taken:
            raise ValueError(f"{name} was recorded twice")
        measurement = measure(self._declared[name], self.step, value, self.product.decision_rule, note)
        if self._diagnoser and (measurement.verdict == Verdict.FAIL or value is None):
            measurement.note = self._diagnoser(self, Failure(measurement, evidence)) or measurement.note
        self.taken[name] = measurement
        if isinstance(value, Reading):
            self.readings[name] = value
        return measurement.verdict != Verdict.FAIL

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
