"""What the station and its instruments said to each other, and when, with what each message means.

       0.4120 step    ======== bridges ========
       0.4123 switch  > :ROUT:CLOS (@101);*OPC?;:SYST:ERR?    # close mux.led1
       0.4206 dmm     < +1.2E-02;+0,"No error"                # led1 = 12 mV

Most transcripts are never read. So words that take time to work out are given as functions, which are
called only when the text is wanted.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .reading import Reading

Show = Callable[[float, str], str]  # writes a value with its unit
Words = str | Callable[[Show], str]

_MEANINGS_AT = 56  # the column of a message at which its meaning begins, if the message is short enough
_RULE = "=" * 8
_STEP_LINE = re.compile(rf"^ *[\d.]+ step +{_RULE} (\S+) .*$", re.MULTILINE)


@dataclass(slots=True)
class _Line:
    at: float
    who: str
    text: Words
    meaning: Words


def _in_base_units(value: float, unit: str) -> str:
    return f"{value:g} {unit}"


class Transcript:
    def __init__(self, now: Callable[[], float]) -> None:
        self._now, self._start = now, now()
        self._lines: list[_Line] = []

    def log(self, who: str, text: Words, meaning: Words = "") -> None:
        self._lines.append(_Line(self._now() - self._start, who, text, meaning))

    def mark_step(self, name: str, remark: str = "") -> None:
        self.log("step", f"{_RULE} {name} {f'({remark}) ' if remark else ''}{_RULE}")

    def name_reading(self, name: str, reading: Reading) -> Reading:
        """Say what the last reply was a reading of, and return the reading."""
        if self._lines:
            self._lines[-1].meaning = lambda show: f"{name} = {show(reading.value, reading.unit)}"
        return reading

    @contextmanager
    def meaning(self, words: Words) -> Iterator[None]:
        """Say what the first message of the block means, if the block sends any."""
        first = len(self._lines)
        try:
            yield
        finally:
            if first < len(self._lines):
                self._lines[first].meaning = words

    def text(self, show: Show = _in_base_units) -> str:
        def written(line: _Line) -> str:
            text, meaning = (
                each if isinstance(each, str) else each(show) for each in (line.text, line.meaning)
            )
            return f"{line.at:9.4f} {line.who:<7} " + (
                f"{text:<{_MEANINGS_AT}} # {meaning}" if meaning else text
            )

        return "\n".join(map(written, self._lines))


def by_step(text: str) -> dict[str, str]:
    """Return each step's part of a transcript. One that was stored before steps were marked has none."""
    marks, parts = list(_STEP_LINE.finditer(text)), dict[str, str]()
    for mark, end in zip(marks, [*(each.start() for each in marks[1:]), len(text)], strict=False):
        parts[mark[1]] = parts.get(mark[1], "") + text[mark.start() : end]
    return {name: part.rstrip("\n") for name, part in parts.items()}
