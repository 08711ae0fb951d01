"""CSV and its relatives, split into cells."""

import csv
import io
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ..errors import UsageError
from .cells import EMPTY, MOST_COLUMNS, MOST_ROWS, Cell, Row, Table, resembles_a_limit, tidy

SEPARATORS = ",;\t|"
_END = "\uffff"  # no character, so it marks the end of the text: a cell that holds it was never closed


def _records(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each with the line on which it starts."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for texts in reader:
            if any(texts):
                yield line, texts
            line = reader.line_num + 1
    except csv.Error as error:
        raise UsageError(f"{path}, line {line}: {error}; is a quote left open?") from None


def first_cells(path: Path, text: str, separator: str) -> Iterator[list[str]]:
    """Enough of the text to look for a header in."""
    for _, texts in islice(_records(path, text, separator), MOST_ROWS):
        yield [tidy(each) for each in texts[:MOST_COLUMNS]]


def split(path: Path, text: str, separator: str) -> Table:
    found = _records(path, f"{text}\n{_END}", separator)
    records = list(islice(((line, texts) for line, texts in found if texts != [_END]), MOST_ROWS + 1))
    if len(records) > MOST_ROWS:
        raise UsageError(f"{path}: more than the limit of {MOST_ROWS} rows")
    rows = []
    for line, texts in records:
        if any(texts[MOST_COLUMNS:]):
            raise UsageError(f"{path}, line {line}: more than the limit of {MOST_COLUMNS} columns")
        if any(_swallows_rows(each) for each in texts if "\n" in each):
            raise UsageError(
                f"{path}, line {line}: a quote is left open, so the lines below would be part of its cell; "
                'close it, and write a quote within a quoted cell as ""'
            )
        rows.append(Row(line, [Cell(tidy(each)) if each else EMPTY for each in texts[:MOST_COLUMNS]]))
    return Table(f"{path}, line", rows, separator=separator)


def _swallows_rows(cell: str) -> bool:
    """A cell may have several lines, but a later stray quote can also close one that was left open."""
    return cell.endswith(_END) or any(
        sum(map(line.count, SEPARATORS)) >= 3 and resembles_a_limit([line]) for line in cell.split("\n")[1:]
    )
