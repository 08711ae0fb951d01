"""A control chart drawn in characters."""

from collections.abc import Collection, Mapping, Sequence

from reports.units import show


def draw(
    values: Sequence[float], levels: Mapping[str, float], marked: Collection[int], unit: str, height: int
) -> str:
    """Return a chart with a column for each value, an X for each marked one, and a line for each level."""
    top, bottom = max(*values, *levels.values()), min(*values, *levels.values())

    def row_of(value: float) -> int:
        return round((top - value) / ((top - bottom) or 1) * (height - 1))

    labels = {0: show(top, unit), height - 1: show(bottom, unit)}
    grid = [[" "] * len(values) for _ in range(height)]
    for name, level in levels.items():
        labels[row_of(level)] = f"{name} {show(level, unit)}"
        grid[row_of(level)] = ["-"] * len(values)
    for column, value in enumerate(values):
        grid[row_of(value)][column] = "X" if column in marked else "o"
    return "\n".join(
        f"{labels.get(row, ''):>17} |{''.join(cells)}".rstrip() for row, cells in enumerate(grid)
    )
