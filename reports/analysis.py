"""The statistics applied to stored measurements, as the rows that --json prints."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from db.grouping import UNGROUPED, Grouping
from db.series import Series

from .gauge import gauge_rr
from .statistics import capability, robust_spread

Row = dict[str, Any]
ENOUGH = 30
ENOUGH_FOR_OUTLIERS = 20
OUTLYING = 6  # robust sigmas from the median (AEC-Q001)
CAPABLE = 1.33  # the usual least Cpk
_BOARDS_IN_A_STUDY = 5


def _named(series: Series) -> Row:
    named = {key: getattr(series, key) for key in ("product", "name", "unit", "low", "high")}
    return {**named, "other_limits": [asdict(each) for each in series.limits_used[1:]]}


def is_judged_quantity(series: Series) -> bool:
    return series.is_analogue and series.low != series.high


def is_incapable(row: Row) -> bool:
    return row["cpk"] is not None and round(row["cpk"], 2) < CAPABLE  # as it is shown


def capability_rows(many: Iterable[Series], grouping: Grouping = UNGROUPED) -> list[Row]:
    """Return a row of capability indices for each judged quantity and group, the least capable first."""
    rows = []
    for series in filter(is_judged_quantity, many):
        n = len(series.values)
        if n < 2:
            figures = dict.fromkeys(("sigma_within", "sigma_overall", "cp", "cpk", "pp", "ppk"))
            row = {"n": n, "mean": float(series.values[0]), **figures}
        else:
            row = asdict(capability(series.values, series.low, series.high))
        notes = []
        if n < ENOUGH:
            notes.append("too few samples")
        elif row["cpk"] is None:
            notes.append("no variation")
        if len(series.limits_used) > 1:
            notes.append("limits varied")
        rows.append({**grouping.named(series.group), **_named(series), **row, "note": "; ".join(notes)})
    return sorted(rows, key=lambda row: (row["cpk"] is None, row["cpk"] or 0, row["product"], row["name"]))


def outlier_rows(many: Iterable[Series]) -> tuple[list[Row], list[str]]:
    """Return the values that lie far from the rest of their lot, and the lots that are too small to judge.

    The farthest value comes first.
    """
    rows, small, large = [], set(), set()
    for series in filter(lambda each: each.is_analogue, many):
        lots: defaultdict[str, list[int]] = defaultdict(list)
        for index, run in enumerate(series.runs):
            lots[run.lot].append(index)
        for lot, members in lots.items():
            if len(members) < ENOUGH_FOR_OUTLIERS:
                small.add(lot)
                continue
            large.add(lot)
            values = series.values[members]
            median, sigma = robust_spread(values)
            # A quantised value can have no spread at all, and its next step is no outlier.
            sigma = sigma or float(np.median(series.uncertainties[members]))
            for at in np.flatnonzero(np.abs(values - median) > OUTLYING * sigma) if sigma else ():
                value, serial = float(values[at]), series.runs[members[at]].board
                found = {"value": value, "median": median, "sigmas": (value - median) / sigma}
                rows.append({"serial": serial, "lot": lot, **_named(series), **found})
    return sorted(rows, key=lambda row: (-abs(row["sigmas"]), row["serial"])), sorted(small - large)


def _study(series: Series, by: str) -> list[list[list[float]]]:
    """Return the values as data[board][appraiser][trial], or nothing if they are not a crossed gauge study.

    Only boards that every appraiser tested repeatedly are kept. Each cell is cut to its latest trials, so
    that all cells have the same number.
    """
    cells: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    has_passed, tested_after_a_pass = set(), set()
    for run, value, passed in zip(series.runs, series.values.tolist(), series.passed, strict=True):
        if (appraiser := getattr(run, by)) is not None:
            cells[run.board, str(appraiser)].append(value)
            if run.board in has_passed:
                tested_after_a_pass.add(run.board)
            if passed:
                has_passed.add(run.board)
    repeated = {key for key, values in cells.items() if len(values) > 1}
    appraisers = sorted(name for name, boards in Counter(name for _, name in repeated).items() if boards > 1)
    boards = sorted(
        {serial for serial, _ in repeated if all((serial, each) in repeated for each in appraisers)}
    )
    # Production repeats a board because it failed, or now and then by mistake. A study repeats good boards,
    # or takes many round several appraisers. If it has few boards, they are most of the selection.
    is_large = len(boards) >= _BOARDS_IN_A_STUDY
    is_most = 2 * len(boards) > len({serial for serial, _ in cells})
    repeats_good_boards = 2 * len(tested_after_a_pass.intersection(boards)) >= len(boards)
    if len(appraisers) > 1:
        is_study = is_large or (is_most and repeats_good_boards)
    else:
        is_study = bool(appraisers) and repeats_good_boards and (is_large or is_most)
    if not is_study:
        return []
    trials = min((len(cells[serial, each]) for serial in boards for each in appraisers), default=0)
    return [[cells[serial, each][-trials:] for each in appraisers] for serial in boards]


def gauge_rows(many: Iterable[Series], by: str) -> Iterator[Row]:
    for series in filter(is_judged_quantity, many):
        data = _study(series, by)
        if len(data) < 2 or not np.ptp(data):
            continue
        tolerance = None if series.low is None or series.high is None else series.high - series.low
        sizes = dict(zip(("parts", "appraisers", "trials"), np.shape(data), strict=True))
        yield {**_named(series), **sizes, **asdict(gauge_rr(data, tolerance))}
