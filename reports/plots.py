"""Drawing the plots that exhibits describe."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

Plot = Mapping[str, Any]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c510a")
_LINES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--"},
    "points": {"linestyle": "", "marker": "o", "markersize": 5},
    "line-points": {"marker": "o", "markersize": 3},
}
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.3,
}
_WIDTH, _AXES_HEIGHT, _BOTTOM, _LEGEND_ROW = 5.6, 2.1, 0.48, 0.19
_LEGEND_CHARACTERS = 72


@contextmanager
def _styled(salt: str) -> Iterator[None]:
    with matplotlib.rc_context(_STYLE | {"svg.hashsalt": salt}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph|Data has no positive")
        yield


def inline_svg(plot: Plot, identifier: str) -> str:
    """An <svg> element whose ids no other plot of the page shares."""
    top = 0.1 + _LEGEND_ROW * -(-len(plot["curves"]) // _legend_columns(plot))
    height = _BOTTOM + _AXES_HEIGHT + top
    with _styled(identifier):
        # Fixed margins: a layout engine would draw every plot twice.
        figure = Figure(figsize=(_WIDTH, height))
        _draw(figure.add_axes((0.135, _BOTTOM / height, 0.835, _AXES_HEIGHT / height)), plot)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = text.getvalue()
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])


def image(plots: Sequence[Plot], format: str) -> bytes:
    """The plots one above the other, as "png", "svg" or "pdf"."""
    with _styled("image"):
        content = io.BytesIO()
        _stacked(plots, Figure).savefig(content, format=format, dpi=130)
    return content.getvalue()


def pyplot_figure(plots: Sequence[Plot]) -> Figure:
    """The same in a figure that pyplot knows, so that a notebook or `pyplot.show` displays it."""
    from matplotlib import pyplot

    with _styled("figure"):
        return _stacked(plots, pyplot.figure)


def _stacked(plots: Sequence[Plot], new_figure: Callable[..., Figure]) -> Figure:
    figure = new_figure(figsize=(8, 3.2 * len(plots)), layout="constrained")
    for part, plot in zip(figure.subfigures(len(plots), squeeze=False).flat, plots, strict=True):
        part.suptitle(_printable(plot["title"]), fontweight="bold")
        _draw(part.subplots(), plot)
    return figure


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _legend_columns(plot: Plot) -> int:
    lengths = [len(curve["label"]) + 6 for curve in plot["curves"]] or [1]
    return (
        len(lengths)
        if sum(lengths) <= _LEGEND_CHARACTERS + 10
        else max(1, _LEGEND_CHARACTERS // max(lengths))
    )


def _draw(axes: Axes, plot: Plot) -> None:
    handles: list[Any] = []
    colours = 0
    for curve in plot["curves"]:
        x, y = (
            _drawable(curve["x"], plot["log_x"]),
            _drawable(curve["y"], plot["log_y"] and curve["style"] != "band"),
        )
        if curve["style"] == "band":
            across = axes.get_xaxis_transform()
            handles.append(
                axes.fill_between(x, 0, 1, where=list(y != 0), transform=across, color="#fbeccd", linewidth=0)
            )
            continue
        colour = _COLOURS[colours % len(_COLOURS)]
        colours += 1
        if curve["style"] == "stems":
            axes.vlines(x, 0, y, color=colour, linewidth=0.7)
            axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
            handles += axes.plot(x, y, "o", color=colour, markersize=2.5)
        else:
            # Many large points would hide the curves that they mark.
            crowded = {"markersize": 2} if curve["style"] == "points" and len(x) > 50 else {}
            look: dict[str, Any] = _LINES[curve["style"]] | crowded
            handles += axes.plot(x, y, color=colour, **look)
        if curve.get("marks"):
            _mark(axes, curve["marks"], x, y)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        axis.set_label_text(_printable(plot[f"{name}_label"]))
        if plot[f"log_{name}"]:
            axes.set(**{f"{name}scale": "log"})
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 60 * low else (1,), numticks=8))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_locator(NullLocator())
    labels = [_printable(curve["label"]) for curve in plot["curves"]]
    above: dict[str, Any] = {
        "loc": "lower left",
        "bbox_to_anchor": (0, 1),
        "borderaxespad": 0.1,
        "borderpad": 0.2,
    }
    axes.legend(
        handles, labels, ncols=_legend_columns(plot), frameon=False, fontsize=8, columnspacing=1.2, **above
    )


def _mark(axes: Axes, marks: Sequence[str], x: Any, y: Any) -> None:
    """Text beside points in the order of x, stacked where they crowd."""
    axes.margins(0.15, 0.2)
    level = 0
    for i, mark in enumerate(marks):
        level = level + 1 if i and x[i] - x[i - 1] < 0.1 * np.ptp(x) else 0
        # Towards the middle, so that the edge does not cut it off.
        side, align = (-3, "right") if x[i] > (x[0] + x[-1]) / 2 else (3, "left")
        axes.annotate(
            _printable(mark),
            (x[i], y[i]),
            (side, 4 + 8 * level),
            textcoords="offset points",
            fontsize=7,
            ha=align,
        )


def _drawable(values: Any, logarithmic: bool) -> Any:
    """The values with a gap wherever the axis cannot show one."""
    array = np.array(values, dtype=float)
    return np.where((np.abs(array) < 1e150) & ((array > 1e-150) | (not logarithmic)), array, np.nan)
