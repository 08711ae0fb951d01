"""Output that survives any terminal or pipe, and never takes a user's text for markup or escapes."""

import codecs
import io
import json
import os
import sys
from collections.abc import Iterable, Sequence
from datetime import date
from functools import cache
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from reports.wording import plain

STYLES = {"PASS": "green", "FAIL": "bold red", "ERROR": "bold yellow", "ABORTED": "yellow", "SKIPPED": "dim"}
STYLES |= {"OK": STYLES["PASS"], "PROBLEM": STYLES["FAIL"]}
_ASCII = {
    "µ": "u",
    "±": "+/-",
    "²": "2",
    "σ": "sigma",
    "…": ".",
    "×": "x",
    "°": " deg",
    "Ω": "Ohm",
    "−": "-",
    "≤": "<=",
    "≥": ">=",
}
_PIPE_WIDTH = 200


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rich would exit with 1, which here means FAIL


def to_ascii(text: str) -> str:
    return "".join(each if each.isascii() else _ASCII.get(each) or ascii(each)[1:-1] for each in text)


def _substitute(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return to_ascii(error.object[error.start : error.end]), error.end


@cache
def console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    codecs.register_error("station", _substitute)
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="station")
    width = None if stream.isatty() or "COLUMNS" in os.environ else _PIPE_WIDTH
    return _Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def lines(text: object, style: str = "") -> Text:
    return Text("\n".join(map(plain, str(text).split("\n"))), style)


def say(text: object = "", style: str = "") -> None:
    console().print(lines(text, style), soft_wrap=not console().is_terminal)


def warn(text: object, style: str = "yellow") -> None:
    """On standard error. A warning that cannot be shown must not change what the station does."""
    try:
        console(True).print(lines(text, style), soft_wrap=not console(True).is_terminal)
    except OSError:
        silence(sys.stderr)


def silence(stream: Any) -> None:
    """Give a closed stream somewhere to flush to, or Python would exit with a code of its own."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def print_json(value: Any) -> None:
    def fallback(other: object) -> str:
        return other.isoformat() if isinstance(other, date) else str(other)

    print(json.dumps(value, default=fallback), flush=True)


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """A header that starts with > is aligned right."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        justify: Any = "right" if header.startswith(">") else "left"
        result.add_column(Text(plain(header.removeprefix(">"))), justify=justify, overflow="fold")
    for row in rows:
        result.add_row(*(lines("" if each is None else each, STYLES.get(str(each), "")) for each in row))
    return result


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    console().print(table(headers, rows))
