"""A control chart and a histogram, drawn in characters."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from reports.units import show, show_measured

_BINS, _LONGEST_BAR = 10, 40


def draw(
    values: Sequence[float], levels: Mapping[str, float], marked: Collection[int], unit: str, height: int
) -> str:
    """Return a chart with a column for each value, an X for each marked one, and a line for each level."""
    high, low = max(levels.values()), min(levels.values())
    reach = (high - low) / 2 or math.inf  # a value beyond this goes at the edge, or it would flatten the rest
    top, bottom = min(max(*values, high), high + reach), max(min(*values, low), low - reach)

    def row_of(value: float) -> int:
        return round((top - min(top, max(bottom, value))) / ((top - bottom) or 1) * (height - 1))

    labels = {
        0: ("over " if max(values) > top else "") + show(top, unit),
        height - 1: ("under " if min(values) < bottom else "") + show(bottom, unit),
    }
    grid = [[" "] * len(values) for _ in range(height)]
    for name, level in levels.items():
        labels[row_of(level)] = f"{name} {show(level, unit)}"
        grid[row_of(level)] = ["-"] * len(values)
    for column, value in enumerate(values):
        grid[row_of(value)][column] = "X" if column in marked else "o"
    return "\n".join(
        f"{labels.get(row, ''):>17} |{''.join(cells)}".rstrip() for row, cells in enumerate(grid)
    )


def histogram(values: Sequence[float], unit: str) -> str:
    """Return a row for each bin, with its middle value, a bar and its count."""
    least, width = min(values), (max(values) - min(values)) / _BINS
    counts = Counter(min(int((value - least) / width), _BINS - 1) if width else 0 for value in values)
    scale = min(1.0, _LONGEST_BAR / max(counts.values()))

    def row(index: int) -> str:
        middle = show_measured(least + (index + 0.5) * width, width, unit) if width else show(least, unit)
        count = counts[index]
        return f"{middle:>13} |{'#' * math.ceil(scale * count)} {count or ''}".rstrip()

    return "\n".join(map(row, range(_BINS if width else 1)))
