"""The statistics applied to stored measurements, as the rows that --json prints."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from db.series import Series

from .gauge import gauge_rr
from .statistics import capability, robust_spread

Row = dict[str, Any]
ENOUGH = 30
ENOUGH_FOR_OUTLIERS = 20
_OUTLYING = 6


def _named(series: Series) -> Row:
    named = {key: getattr(series, key) for key in ("product", "name", "unit", "low", "high")}
    return {**named, "other_limits": [asdict(each) for each in series.limits_used[1:]]}


def is_judged_quantity(series: Series) -> bool:
    return series.is_analogue and series.low != series.high


def capability_rows(many: Iterable[Series]) -> list[Row]:
    """Return a row of capability indices for each judged quantity, the least capable first."""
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
        rows.append({**_named(series), **row, "note": "; ".join(notes)})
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
            for at in np.flatnonzero(np.abs(values - median) > _OUTLYING * sigma) if sigma else ():
                value, serial = float(values[at]), series.runs[members[at]].board
                found = {"value": value, "median": median, "sigmas": (value - median) / sigma}
                rows.append({"serial": serial, "lot": lot, **_named(series), **found})
    return sorted(rows, key=lambda row: (-abs(row["sigmas"]), row["serial"])), sorted(small - large)


def _crossed(series: Series, by: str) -> list[list[list[float]]]:
    """Return the values as data[board][appraiser][trial], for a crossed gauge study.

    Only boards that every appraiser tested repeatedly are kept. Each cell is cut to its latest trials, so
    that all cells have the same number.
    """
    cells: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    for run, value in zip(series.runs, series.values.tolist(), strict=True):
        if (appraiser := getattr(run, by)) is not None:
            cells[run.board, str(appraiser)].append(value)
    repeated = {key for key, values in cells.items() if len(values) > 1}
    appraisers = sorted(name for name, boards in Counter(name for _, name in repeated).items() if boards > 1)
    boards = sorted(
        {serial for serial, _ in repeated if all((serial, each) in repeated for each in appraisers)}
    )
    trials = min((len(cells[serial, each]) for serial in boards for each in appraisers), default=0)
    return [[cells[serial, each][-trials:] for each in appraisers] for serial in boards if trials]


def gauge_rows(many: Iterable[Series], by: str) -> Iterator[Row]:
    for series in filter(is_judged_quantity, many):
        data = _crossed(series, by)
        if len(data) < 2 or not np.ptp(data):
            continue
        tolerance = None if series.low is None or series.high is None else series.high - series.low
        sizes = dict(zip(("parts", "appraisers", "trials"), np.shape(data), strict=True))
        yield {**_named(series), **sizes, **asdict(gauge_rr(data, tolerance))}
