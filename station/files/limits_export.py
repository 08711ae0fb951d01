"""Writing limits for a spreadsheet, in engineering units, so that they read back as exactly the same."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import BinaryIO

from reports.exports import write_rows
from reports.units import scale_for
from reports.wording import plain
from sequences.engine.limits import Change, Limit, declared_in
from sequences.plan import Plan
from sequences.product.validation import Invalid

_WIDTHS = {
    **{"name": 32, "low": 14, "high": 14, "unit": 8, "reason": 40},
    **{"nominal": 14, "step": 20, "description": 80, "source": 80},
}
_DIGITS_IN_A_CELL = 15

Row = Sequence[str | float | None]


def rows_of(plan: Plan, limits: Iterable[Limit]) -> list[Row]:
    """Return the header, and a row for each of these limits of the plan."""
    rows: list[Row] = [list(_WIDTHS)]
    for limit in limits:
        low, high, nominal, unit = _in_engineering_units(limit)
        step, description = plan.step_of(limit.name), plan.description_of(limit.name)
        rows.append([limit.name, low, high, unit, limit.reason, nominal, step, description, limit.source])
    return rows


def _in_engineering_units(limit: Limit) -> tuple[float | None, float | None, float | None, str]:
    """Return the low, high and nominal values with a prefixed unit, if they read back the same."""
    divisor, unit = scale_for(limit.unit, limit.low, limit.high, limit.nominal)
    power = round(math.log10(divisor))
    low, high, nominal = (
        None if each is None else float(Decimal(repr(each)).scaleb(-power))
        for each in (limit.low, limit.high, limit.nominal)
    )
    with contextlib.suppress(Invalid):
        ends = [None if each is None else Decimal(repr(each)) for each in (low, high)]
        if declared_in(limit.unit, limit.name, Change(ends[0], ends[1], unit, "", "")).span == limit.span:
            return low, high, nominal, unit
    return limit.low, limit.high, limit.nominal, limit.unit


def write_table(file: BinaryIO, rows: Sequence[Row], *, as_workbook: bool) -> None:
    if not as_workbook:
        write_rows(file, rows)
        return
    from openpyxl import Workbook  # it is slow to import
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    workbook = Workbook()
    sheet = workbook.active
    sheet.title, sheet.freeze_panes = "Limits", "B2"
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            cell = sheet.cell(number, column, _for_a_cell(value))
            if isinstance(cell.value, str):
                cell.data_type = "s"  # a text that begins with = must not become a formula
    for column, width in enumerate(_WIDTHS.values(), 1):
        sheet.cell(1, column).font = Font(bold=True)
        sheet.column_dimensions[get_column_letter(column)].width = width
    workbook.save(file)


def _for_a_cell(value: str | float | None) -> str | float | None:
    if isinstance(value, float) and float(f"{value:.{_DIGITS_IN_A_CELL}g}") != value:
        return repr(value)  # as a number it would be rounded, and could come back looser
    return (plain(value) or None) if isinstance(value, str) else value
