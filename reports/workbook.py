"""Runs as an Excel workbook, written as they are read, with real numbers and dates."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from typing import Any, BinaryIO, NamedTuple

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from db.records import RunRecord

from .exports import LongRows, WideRows
from .wording import plain

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384  # of a sheet in Excel
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")  # Excel reads _x0041_ as A, unless its _ is itself escaped
_BOLD, _RED = Font(bold=True), Font(bold=True, color="FFB3261E")
_OF_A_LIMIT = ("name", "step", "unit", "nominal", "low", "high", "equals", "pattern", "source")


class _Failed(NamedTuple):
    value: object


class _Sheet:
    """A sheet with a header. When it is full, it goes on in another sheet."""

    def __init__(self, workbook: Workbook, title: str, header: Sequence[str], zone: tzinfo) -> None:
        self._workbook, self._title, self._header, self._zone = workbook, title, header, zone
        self._sheets = 0
        self._start()

    def _start(self) -> None:
        self._sheets += 1
        title = self._title if self._sheets == 1 else f"{self._title} {self._sheets}"
        self._sheet, self._rows = self._workbook.create_sheet(title), 1
        self._sheet.freeze_panes = "A2"
        for column, name in enumerate(self._header, 1):
            least = 20 if name in ("started_at", "serial", "name", "step") else 10
            self._sheet.column_dimensions[get_column_letter(column)].width = max(least, len(name) + 3)
        self._sheet.append([self._styled(each, _BOLD) for each in self._header])

    def add(self, row: Iterable[object]) -> None:
        if self._rows == MOST_ROWS:
            self._start()
        self._sheet.append([self._cell(each) for each in row])
        self._rows += 1

    def _cell(self, value: object) -> object:
        if isinstance(value, _Failed):
            return self._styled(value.value, _RED)
        if isinstance(value, datetime):
            return value.astimezone(self._zone).replace(tzinfo=None)  # Excel's dates have no zone
        if isinstance(value, float) and not math.isfinite(value):
            return str(value)
        if not isinstance(value, str):
            return value
        text = _ESCAPE.sub("_x005F_", plain(value))
        if not text.startswith(("=", "#")):
            return text or None
        cell = WriteOnlyCell(self._sheet, text)
        cell.data_type = "s"  # it would otherwise be a formula, or an error such as #N/A
        return cell

    def _styled(self, value: object, font: Font) -> Any:
        cell: Any = self._cell(value)
        if not hasattr(cell, "font"):
            cell = WriteOnlyCell(self._sheet, cell)
        cell.font = font
        return cell


def write_workbook(
    file: BinaryIO,
    records: Iterable[RunRecord],
    wide: WideRows,
    long: LongRows | None,
    zone: tzinfo,
    caption: str,
) -> None:
    """Write the sheets Runs, Measurements (unless `long` is None), Limits and About."""
    workbook = Workbook(write_only=True)
    try:
        runs = _Sheet(workbook, "Runs", wide.header(with_units=True), zone)
        values = long and _Sheet(workbook, "Measurements", long.header(), zone)
        limits: Counter[tuple[object, ...]] = Counter()
        for record in records:
            runs.add(wide.row(record, _Failed))
            if long and values:
                for row in long.rows(record):
                    values.add(row)
            limits.update(
                (record.product, *(getattr(each, name) for name in _OF_A_LIMIT))
                for each in record.measurements
            )
        used = _Sheet(workbook, "Limits", ("product", *_OF_A_LIMIT, "values_judged"), zone)
        for limit, count in limits.items():
            used.add((*limit, count))
        _Sheet(workbook, "About", ["Selection"], zone).add([caption])
        workbook.save(file)
    finally:
        _remove_temporary_files(workbook)


def _remove_temporary_files(workbook: Workbook) -> None:
    """Remove the files of sheets that were not saved. openpyxl would keep them until the process ends."""
    for sheet in workbook.worksheets:
        if not sheet.closed:
            sheet.close()
            sheet._writer.cleanup()  # noqa: SLF001
