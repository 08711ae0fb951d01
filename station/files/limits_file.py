"""A limits table as a spreadsheet saves it, in CSV or xlsx."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from sequences.limits import Change, parse_unit
from sequences.validation import LONGEST_TEXT, Invalid

from ..errors import UsageError
from .text_file import decode, read_bytes

MOST_ROWS = 10_000
_MOST_COLUMNS = 200
_LARGEST_UNPACKED = 50_000_000
_COLUMNS = ("name", "low", "high", "unit")
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?) ?([^\d\s.,]*)", re.ASCII)
_DASHES = str.maketrans("−–", "--")

Cell = str | Decimal
Rows = list[tuple[int, list[Cell]]]


def read_limits(path: Path) -> Iterator[tuple[str, str, Change]]:
    """Each row as (where it is, measurement name, change)."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UsageError(f"{path}: an old .xls or a password-protected workbook; save it as xlsx or CSV")
    is_workbook = data.startswith(b"PK\x03\x04")
    tables = _sheets(path, data) if is_workbook else _splittings(path, decode(path, data))
    found = [(label, rows, *at) for label, rows in tables if (at := _find_header(rows))]
    if not found:
        raise UsageError(f"{path}: no header row with the columns name, low, high and unit")
    if is_workbook and len(found) > 1:
        raise UsageError(f"{path}: sheets {found[0][0]} and {found[1][0]} both hold limits; keep one")
    label, rows, start, header = found[0]
    place = f"{path}, {'row' if is_workbook else 'line'}"
    if twice := [column for column in (*_COLUMNS, "reason") if header.count(column) > 1]:
        raise UsageError(f"{place} {rows[start][0]}: there are two columns named {twice[0]}")

    body = [
        (number, cells)
        for number, cells in rows[start + 1 :]
        if _names(cells) != header and any(map(str, cells))
    ]
    table = [(number, dict(zip(header, cells, strict=False)), cells[len(header) :]) for number, cells in body]
    numbers = [
        each for _, row, _ in table for key in ("low", "high") if isinstance(each := row.get(key), str)
    ]
    # "1,250" may be a thousand and more. The file's other numbers, or its separator, say which.
    sure = {mark for mark in ".," for each in numbers if mark in each and not _may_be_thousands(each)}
    mark = sure.pop() if len(sure) == 1 else "" if sure or is_workbook else {",": "."}.get(label, "any")
    seen: dict[str, int] = {}
    for number, row, surplus in table:
        name = str(row.get("name", "")).lower()
        try:
            if any(map(str, surplus)):
                raise Invalid("more cells than the header has; quote a cell that holds the separator")
            if not name:
                if any(str(row.get(key, "")) for key in ("low", "high")):
                    raise Invalid("limits without a name")
                continue
            if seen.setdefault(name, number) != number:
                raise Invalid(
                    f"{name} is listed twice, first at {'row' if is_workbook else 'line'} {seen[name]}"
                )
            yield f"{place} {number}", name, _change(row, mark, path.name)
        except Invalid as error:
            raise UsageError(f"{place} {number}: {error}") from None


def _change(row: dict[str, Cell], mark: str, origin: str) -> Change:
    if any(len(str(row.get(key, ""))) > LONGEST_TEXT for key in (*_COLUMNS, "reason")):
        raise Invalid(f"a cell is longer than the limit of {LONGEST_TEXT} characters")
    if "low" not in row or "high" not in row:
        raise Invalid("the row ends before its low and high")
    unit = str(row.get("unit", ""))
    low, high = (_number(row[key], key, unit, mark) for key in ("low", "high"))
    return Change(low, high, unit, str(row.get("reason", "")), origin)


def _may_be_thousands(text: str) -> bool:
    return bool(re.match(r"[+-]?[1-9]\d{0,2}[.,]\d{3}(?![\deE])", text.translate(_DASHES)))


def _number(cell: Cell, column: str, unit: str, mark: str) -> Decimal | None:
    if not isinstance(cell, str):
        return cell
    if not cell:
        return None
    match = _NUMBER.fullmatch(cell.translate(_DASHES).removeprefix("'"))
    if not match:
        raise Invalid(f"{column} is {cell!r}, which is not a number; leave the cell empty for no limit")
    if match[2] and parse_unit(match[2]) != parse_unit(unit):
        raise Invalid(f"{column} is {cell!r}, but the unit column says {unit!r}")
    if _may_be_thousands(match[1]) and mark != "any" and not (mark and mark in match[1]):
        raise Invalid(f"{column} is {cell!r}: is that a decimal mark, or thousands? Use one mark throughout")
    return Decimal(match[1].replace(",", "."))


def _names(cells: list[Cell]) -> list[str]:
    return [str(cell).lower() for cell in cells]


def _find_header(rows: Rows) -> tuple[int, list[str]] | None:
    for index, (_, cells) in enumerate(rows):
        if set(_COLUMNS) <= set(_names(cells)):
            return index, _names(cells)
    return None


def _tidy(text: str) -> str:
    visible = (
        "".join(each for each in text if unicodedata.category(each) != "Cf") if not text.isascii() else text
    )
    return " ".join(visible.split())


def _bounded(path: Path, rows: Iterable[tuple[int, list[Cell]]]) -> Rows:
    kept = list(islice(rows, MOST_ROWS + 1))
    if len(kept) > MOST_ROWS:
        raise UsageError(f"{path}: more than the limit of {MOST_ROWS} rows")
    return kept


def _splittings(path: Path, text: str) -> Iterator[tuple[str, Rows]]:
    """The first separator under which a header appears."""
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = _bounded(path, ((reader.line_num, [*map(_tidy, cells)]) for cells in reader if any(cells)))
        except csv.Error as error:
            raise UsageError(f"{path}, line {reader.line_num}: {error}") from None
        if _find_header(rows):
            if text.count('"') % 2 and _swallows_rows(text, separator):
                raise UsageError(f"{path}, line {rows[-1][0]}: a quote opened above is never closed")
            yield separator, rows
            return


def _swallows_rows(text: str, separator: str) -> bool:
    try:
        list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return False


def _sheets(path: Path, data: bytes) -> list[tuple[str, Rows]]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _LARGEST_UNPACKED:
            raise UsageError(f"{path}: unpacks to more than the limit of {_LARGEST_UNPACKED // 10**6} MB")
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=each)
                for each in (True, False)
            )
            return [
                (sheet.title, _bounded(path, _sheet_rows(sheet, formulas[sheet.title])))
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            ]
    except UsageError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its parser met
        raise UsageError(f"{path}: not a readable xlsx workbook ({error})") from None


def _sheet_rows(values: Any, formulas: Any) -> Iterator[tuple[int, list[Cell]]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs write wrong ones
    both = zip(
        values.iter_rows(max_col=_MOST_COLUMNS), formulas.iter_rows(max_col=_MOST_COLUMNS), strict=True
    )
    for number, (cells, written) in enumerate(islice(both, MOST_ROWS + 1), 1):
        yield number, [_cell(cell, source) for cell, source in zip(cells, written, strict=True)]


def _cell(cell: Any, written: Any) -> Cell:
    if cell.value is None:  # a formula that was never calculated must not pass for an empty cell
        return "" if cell.data_type == "str" else str(written.value or "")
    if type(cell.value) not in (int, float):
        return _tidy(str(cell.value))
    number = Decimal(f"{cell.value:.15g}")
    return f"{number * 100:.14E}%" if re.search(r'%(?![^"]*")', cell.number_format or "") else number
