"""Curves against a code or a load, drawn with matplotlib and no display."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure

_COLOURS, _MARKERS = 10, ".x+1"  # matplotlib has ten colours, so further curves take another marker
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
