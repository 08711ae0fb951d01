"""The person at the bench. Every question goes through `Person.ask`, whoever puts it and whoever answers."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from .errors import StationFault
from .timeline import Timeline

Reply = bool | float | str
_YES_OR_NO = {"y": True, "yes": True, "n": False, "no": False}
# A comma is a decimal mark, unless it could be a thousands separator.
_NUMBER = re.compile(r"(?![+-]?[1-9]\d{0,2},\d{3}$)[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Question:
    text: str
    kind: Literal["yes_no", "choice", "number", "text"] = "yes_no"
    choices: tuple[str, ...] = ()
    try_number: int = field(default=1, compare=False)  # of the step that asks

    @property
    def hint(self) -> str:
        if self.kind == "choice":
            return ", ".join(
                each if key == each else f"{key} = {each}" for key, each in self._by_key().items()
            )
        return {"yes_no": "y/n", "number": "a number", "text": "scan or type"}[self.kind]

    def _by_key(self) -> dict[str, str]:
        """Return the choices by the key that picks each.

        They are numbered, unless a number could be mistaken for one of the choices.
        """
        if any(each.strip().isdigit() for each in self.choices):
            return {each: each for each in self.choices}
        return {str(number): each for number, each in enumerate(self.choices, 1)}

    def read(self, keyed: str) -> Reply | None:
        """Return the reply that the keyed text means, or None if it does not answer the question."""
        word = keyed.strip().casefold()
        if self.kind == "yes_no":
            return _YES_OR_NO.get(word)
        if self.kind == "number":
            number = float(word.replace(",", ".")) if _NUMBER.fullmatch(word) else math.nan
            return number if math.isfinite(number) else None
        if self.kind == "choice":
            named = [each for each in self.choices if each.strip().casefold() == word]
            return (
                keyed if keyed in self.choices else named[0] if len(named) == 1 else self._by_key().get(word)
            )
        is_readable = not re.search("[\ufffd\ud800-\udfff]", keyed)
        return keyed if word and is_readable else None

    def unanswered(self) -> StationFault:
        wanted = {"yes_no": "y or n", "text": "with a text"}.get(self.kind, f"with {self.hint}")
        return StationFault(f"nobody answered {wanted} to: {self.text}")


def nobody(question: Question) -> Reply:
    raise StationFault(f"there is no operator to answer: {question.text}")


class Person:
    """Puts questions to the operator. Whoever runs the bench sets who answers and where answers are kept."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.step = ""  # the step that is asking
        self.answerer: Callable[[Question], Reply] = nobody
        self.keep: Callable[[Question, Reply], None] = lambda question, reply: None

    def ask(self, question: Question) -> Any:
        """Ask a question, record the reply and return it. Raise `StationFault` if no answer comes."""
        self._timeline.log("person", f"> {question.text}")
        start = self._timeline.now()
        reply = self.answerer(question)
        self._timeline.charge("person", self._timeline.now() - start)
        self._timeline.log("person", f"< {reply!r}")
        if self._timeline.deadline:
            self._timeline.deadline.renew()
        self.keep(question, reply)
        return reply
