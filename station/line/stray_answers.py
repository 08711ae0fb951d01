"""Keeping an answer from being taken for a serial, or for another board's answer.

A pipe may hold a whole batch, with each serial followed by its board's answers. A board that ends early
leaves its answers there. A product's questions are known from its steps' source, and from those put so far.
"""

import re

from db.records import Outcome, RunRecord
from instruments import StationFault
from instruments.person import Question
from sequences.product import Product

from ..errors import UsageError
from .scanner import Scanner

_ASKING = re.compile(r"\.ask(?:_(choice|number|text))?\s*\(")


class CannotTell(Exception):
    """The next line of the pipe could be an answer or a serial."""


class StrayAnswers:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._kinds: set[str] = set()  # of the product's questions
        self._per_board = 0  # how many answers a board is expected to take
        self._left_by = ""  # the board whose answers may be next in the pipe

    def expect(self, product: Product) -> None:
        sources = (text for name, text in product.files.items() if not name.lower().endswith(".toml"))
        kinds = [kind or "yes_no" for text in sources for kind in _ASKING.findall(text)]
        self._kinds, self._per_board = set(kinds), len(kinds)

    def before_asking(self, question: Question) -> None:
        """Raise StationFault if the next answer may be one that was meant for an earlier board."""
        self._kinds.add(question.kind)
        if self._left_by:
            raise StationFault(
                f"the next answer in the pipe may be meant for {self._left_by}, which ended before all its "
                "questions were put. Send each answer only after its question has been printed"
            )

    def board_ended(self, name: str, record: RunRecord | None) -> None:
        """Note how a board ended, before its verdict is shown. One that was refused has no record."""
        if record and record.outcome == Outcome.PASS:
            self._per_board = len(record.answers)
            return
        if record and record.answers and len(record.answers) >= self._per_board:
            return
        if self._kinds and not self._left_by and self._scanner.has_more_in_the_pipe():
            self._left_by = name

    def check_scan(self, text: str, fits_pattern: bool | None) -> None:
        """Raise UsageError if this line is an answer, and CannotTell if it may be either.

        `fits_pattern` is whether the product's serial_pattern takes it, or None if it has no pattern.
        """
        is_yes_or_no = Question("").read(text) is not None
        if not fits_pattern and "yes_no" in self._kinds and is_yes_or_no:
            raise UsageError(f"{text} is an answer to a question, and not a serial")
        if self._left_by and not fits_pattern and self._could_answer(text):
            if fits_pattern is not None:
                raise UsageError(
                    f"{text[:100]} is not a serial, and was taken for an answer about {self._left_by}"
                )
            raise CannotTell(
                f"{text[:100]} may be the next serial, or an answer about {self._left_by}, which ended "
                "before all its questions were put. Nothing more is tested. Give the product a "
                "serial_pattern that no answer fits, or send each line only when it is asked for"
            )
        self._left_by = ""

    def _could_answer(self, text: str) -> bool:
        is_number = Question("", "number").read(text) is not None
        return bool(self._kinds & {"choice", "text"}) or ("number" in self._kinds and is_number)
