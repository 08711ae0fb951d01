"""The tally of a shift, and whether its failures point to the fixture."""

import time
from collections import deque
from dataclasses import dataclass, field

from db.records import DECIDED, Outcome, RunRecord

from ..console.run_text import headline

_SUSPECT = 3  # boards in a row with the same failure


@dataclass
class Shift:
    """The tally since the loop began. Its memory does not grow with the number of boards."""

    passed: int = 0
    failed: int = 0
    held: int = 0
    undecided: int = 0
    new_boards: int = 0
    passed_first_time: int = 0
    last: deque[tuple[str, str, str]] = field(default_factory=lambda: deque(maxlen=5))
    _finished: deque[float] = field(default_factory=lambda: deque(maxlen=11))
    _failing: deque[tuple[str, str]] = field(default_factory=lambda: deque(maxlen=_SUSPECT))

    def count(self, record: RunRecord, is_retest: bool) -> None:
        failure = record.failures[0].name if record.outcome == Outcome.FAIL else ""
        why = failure or record.hold or record.reason.partition("\n")[0]
        self.last.appendleft((record.serial, headline(record), why))
        self._finished.append(time.monotonic())
        if record.outcome not in DECIDED:
            self.undecided += 1
            return
        if failure:
            self.failed += 1
        elif record.hold:
            self.held += 1
        else:
            self.passed += 1
        if not is_retest:
            self.new_boards += 1
            if not failure:
                self.passed_first_time += 1
        if not failure:
            self._failing.clear()
        elif (record.serial, failure) not in self._failing:
            self._failing.append((record.serial, failure))

    @property
    def repeated_failure(self) -> str:
        names = {name for _, name in self._failing}
        return names.pop() if len(self._failing) == _SUSPECT and len(names) == 1 else ""

    @property
    def suspicion(self) -> str:
        if not (name := self.repeated_failure):
            return ""
        return f"The fixture is suspect: {_SUSPECT} boards in a row failed {name}. Run station doctor."

    def __str__(self) -> str:
        tested = self.passed + self.failed + self.held + self.undecided
        text = f"Tested {tested}  pass {self.passed}  fail {self.failed}  error {self.undecided}"
        if self.held:
            text += f"  held {self.held}"
        if self.new_boards:
            text += f"  first-pass yield {100 * self.passed_first_time / self.new_boards:.1f} %"
        if len(self._finished) > 1:
            text += f"  cycle {(self._finished[-1] - self._finished[0]) / (len(self._finished) - 1):.1f} s"
        return text
