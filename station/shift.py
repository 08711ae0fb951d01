"""The operator's loop: scan, test, verdict, next."""

import time
from collections import deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from db.records import DECIDED, RunRecord

from . import labels
from .errors import EXIT_CODES, UsageError
from .runner import Runner
from .signals import Aborted

if TYPE_CHECKING:
    from .views import View

_SUSPECT = 3  # boards in a row with the same failure
_GRAVITY = ("PASS", "USAGE", "FAIL", "ERROR")


@dataclass
class Shift:
    """What has happened since the loop began. It holds no more after a thousand boards than after ten."""

    passed: int = 0
    failed: int = 0
    undecided: int = 0
    new_boards: int = 0
    passed_first_time: int = 0
    last: deque[tuple[str, str, str]] = field(default_factory=lambda: deque(maxlen=5))
    _finished: deque[float] = field(default_factory=lambda: deque(maxlen=11))
    _failing: deque[tuple[str, str]] = field(default_factory=lambda: deque(maxlen=_SUSPECT))

    def count(self, record: RunRecord, is_retest: bool) -> None:
        failure = record.failures[0].name if record.outcome == "FAIL" else ""
        self.last.appendleft((record.serial, record.outcome, failure or record.reason.partition("\n")[0]))
        self._finished.append(time.monotonic())
        if record.outcome not in DECIDED:
            self.undecided += 1
            return
        self.passed += not failure
        self.failed += bool(failure)
        self.new_boards += not is_retest
        self.passed_first_time += not is_retest and not failure
        if not failure:
            self._failing.clear()
        elif (record.serial, failure) not in self._failing:
            self._failing.append((record.serial, failure))

    @property
    def suspicion(self) -> str:
        names = {name for _, name in self._failing}
        if len(self._failing) < _SUSPECT or len(names) > 1:
            return ""
        return f"The fixture is suspect: {_SUSPECT} boards in a row failed {names.pop()}. Run station doctor."

    def __str__(self) -> str:
        tested = self.passed + self.failed + self.undecided
        text = f"Tested {tested}  pass {self.passed}  fail {self.failed}  error {self.undecided}"
        if self.new_boards:
            text += f"  first-pass yield {100 * self.passed_first_time / self.new_boards:.1f} %"
        if len(self._finished) > 1:
            text += f"  cycle {(self._finished[-1] - self._finished[0]) / (len(self._finished) - 1):.1f} s"
        return text


def run_shift(runner: Runner, view: "View") -> int:
    """Until the input ends or something stops it. Returns the exit code of the gravest outcome."""
    gravest = "PASS"
    try:
        while True:
            with runner.interrupts.allowed():
                scanned = view.next_serial()
            if scanned is None:
                return EXIT_CODES[gravest]
            try:
                record = runner.run(labels.serial_for(runner.plan.product, scanned))
            except UsageError as refusal:
                view.refused(str(refusal))
                if not view.scanner.is_keyboard:  # an operator just scans again; a batch has lost a board
                    gravest = max(gravest, "USAGE", key=_GRAVITY.index)
                continue
            shown = view.result(record, runner.profile)
            if record.safe is False:
                return EXIT_CODES["ERROR"]
            if record.outcome == "ABORTED" or not shown:
                return EXIT_CODES["ABORTED"]
            gravest = max(gravest, record.outcome, key=_GRAVITY.index)
    except Aborted:
        return EXIT_CODES["ABORTED"]
