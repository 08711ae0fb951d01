"""Charts, drawn with matplotlib and no display."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from db.series import Series

from .statistics import individuals_chart
from .units import scale_for
from .wording import plain

_INK, _ALARM, _GREY = "#1f5f99", "#b3261e", "#666666"
_COLOURS, _MARKERS = 10, ".x+1"  # matplotlib has ten colours, so further curves take another marker
_MOST_POINTS = 500
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "station",  # the same data then give the same file
    "font.size": 8,
    "text.parse_math": False,  # a $ in a name is text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
}
styled = matplotlib.rc_context(_STYLE)


@styled
def svg(figure: Figure) -> str:
    """Return the figure as SVG to embed in HTML, with no XML prolog and no namespace URL."""
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    drawing = text.getvalue()[text.getvalue().index("<svg") :]
    drawing = re.sub(r' (xmlns(:xlink)?|width|height)="[^"]*"', "", drawing, count=4)
    return drawing.replace(" xlink:href=", " href=")


@styled
def pareto(causes: Sequence[Mapping[str, Any]]) -> Figure:
    figure = Figure((4.2, 0.7 + 0.22 * len(causes)), layout="constrained")
    axes = figure.subplots()
    axes.barh([each["name"] for each in causes], [each["boards"] for each in causes], color=_INK)
    axes.invert_yaxis()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("boards")
    return figure


@styled
def distribution(series: Series) -> Figure:
    """Draw a histogram with the limits, beside the individuals chart."""
    figure = Figure((9, 1.8))
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    figure.subplots_adjust(left=0.06, right=0.99, bottom=0.24, top=0.96, wspace=0.2)
    divisor, unit = scale_for(plain(series.unit), series.low, series.high, float(np.median(series.values)))
    values = series.values / divisor
    ends = [end / divisor for end in (series.low, series.high) if end is not None]
    left.hist(values, bins=40, range=(min(values.min(), *ends), max(values.max(), *ends)), color=_INK)
    for end in ends:
        left.axvline(end, color=_ALARM, linestyle="--", linewidth=1)
    left.set(xlabel=f"{unit} (dashed: limits)", ylabel="boards")
    left.xaxis.set_major_locator(MaxNLocator(6))
    left.yaxis.set_major_locator(MaxNLocator(4, integer=True))

    chart, shown = individuals_chart(values), np.arange(len(values))[-_MOST_POINTS:]
    marked = [index for index, _ in chart.signals if index >= shown[0]]
    right.plot(shown + 1, values[shown], ".-", color=_INK, linewidth=0.5, markersize=3)
    right.plot(np.array(marked) + 1, values[marked], "x", color=_ALARM, markersize=5)
    for level, style in ((chart.center, "-"), (chart.lcl, ":"), (chart.ucl, ":")):
        right.axhline(level, color=_GREY, linestyle=style, linewidth=1)
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    right.set(xlabel="board, in order of test (dotted: control limits; ×: signal)", ylabel=unit)
    return figure


@styled
def curves(*panels: tuple[str, str, Mapping[str, Sequence[tuple[float, float]]]]) -> Figure:
    """Draw panels side by side. Each panel is given as its x label, its y label and its curves by name."""
    figure = Figure((4.5 * len(panels), 2.8), layout="constrained")
    for axes, (x, y, named) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for index, (name, points) in enumerate(named.items()):
            style = "--" if "exponential" in name else "-"
            marker = _MARKERS[index // _COLOURS % len(_MARKERS)]
            axes.plot(
                *zip(*sorted(points), strict=True), marker=marker, linestyle=style, linewidth=0.8, label=name
            )
        axes.set(xlabel=x, ylabel=y)
        axes.grid(color="#e5e5e5")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
