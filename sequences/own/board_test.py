"""What a user's own step is handed. Every name here is public: docs/own-steps.md describes them."""

import math
import os
import subprocess
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from db.records import exact_text
from instruments import Bench, Chip
from instruments.person import Question

from ..engine.context import MOST_ATTACHED, StepContext
from ..engine.judging import LONGEST_VALUE, Value
from .parts import I2cPart, UserEeprom

if TYPE_CHECKING:  # a product with no steps of its own need not wait for it to load
    from .programs import Programs, Word

_POLL = 0.01  # seconds


class BoardTest:
    """One board in the fixture."""

    def __init__(self, context: StepContext, programs: "Programs") -> None:
        self._context, self._programs = context, programs
        self.bench = Bench(context.bench)
        self.chip = Chip(context.chip)
        self.serial = context.serial
        self.site = context.site
        self.meta = MappingProxyType(dict(context.meta))

    def record(self, name: str, value: Value, note: str = "") -> bool:
        """Judge and keep a declared measurement. Return False if it failed; `note` then says why."""
        return self._context.record(name, value, note)

    def value(self, name: str) -> Any:
        """Return an earlier measurement of this run: a float in SI units, a text, or a bool for a check."""
        return self._context.value(name)

    def run(
        self,
        argv: "Sequence[Word]",
        *,
        timeout: float | None = None,
        check: bool = False,
        input: str | bytes = b"",
        cwd: "Word | None" = None,
        env: Mapping[str, str] | None = None,
    ) -> subprocess.CompletedProcess[str]:
        """Run an external program, and return its `returncode`, `stdout` and `stderr`."""
        result = self._programs.start(argv, input, cwd, env or {})
        until = time.monotonic() + (math.inf if timeout is None else timeout)
        while (done := result(False)) is None:  # other threads can use the bench meanwhile
            if time.monotonic() >= until and (done := result(True)):
                raise subprocess.TimeoutExpired(done.args, timeout or 0, done.stdout, done.stderr)
            time.sleep(_POLL)
        if check:
            done.check_returncode()
        return done

    def ask(self, question: str) -> bool:
        """Put a yes/no question to the operator."""
        return bool(self._ask(question, "yes_no"))

    def ask_choice(self, question: str, choices: Iterable[str]) -> str:
        """Have the operator pick one of these."""
        listed = tuple(exact_text("a choice", each, LONGEST_VALUE) for each in choices)
        if isinstance(choices, str) or not listed or not all(each.strip() for each in listed):
            raise ValueError("give a list of choices, none of them blank")
        return str(self._ask(question, "choice", listed))

    def ask_number(self, question: str) -> float:
        return float(self._ask(question, "number"))

    def ask_text(self, question: str) -> str:
        """Have the operator scan or type something."""
        return str(self._ask(question, "text"))

    def _ask(self, question: str, kind: Any, choices: tuple[str, ...] = ()) -> Any:
        text = exact_text("a question", str(question), LONGEST_VALUE)
        return self._context.bench.ask(Question(text, kind, choices, self._context.try_number))

    def attach(self, name: str, content: bytes | os.PathLike[str]) -> None:
        """Keep these bytes, or those of the file at this `Path`, with the run."""
        if isinstance(content, os.PathLike):
            with Path(content).open("rb") as file:
                content = file.read(MOST_ATTACHED + 1)
        elif not isinstance(content, bytes | bytearray | memoryview):
            raise TypeError(f"attach takes bytes or a Path, not {type(content).__name__}")
        self._context.attach(name, bytes(content))

    def i2c(self, address: int) -> I2cPart:
        """Return another part on the board's I²C bus."""
        return I2cPart(self._context.bench.bus, self._context.product, address, self._context.begin_write)

    @property
    def eeprom(self) -> UserEeprom:
        return UserEeprom(self._context.bench.bus, self._context.product, self._context.begin_write)
