"""Tables and plots as data, which `reports` draws without knowing what they are about."""

from typing import Literal

from synth.arrays import Record, Series

Basis = Literal["proved", "computed", "simulated", "empirical", "assumed"]
"""Checked by `verify`; floating point only; Monte Carlo; fitted to a log; or taken on trust."""


Row = tuple[str | int | float | None, ...]


class Listing(Record):
    kind: Literal["table"] = "table"
    title: str
    basis: Basis
    columns: tuple[str, ...]
    rows: tuple[Row, ...]
    note: str = ""


class Curve(Record):
    label: str
    x: Series
    y: Series
    style: Literal["line", "dashed", "points", "line-points", "stems", "band"] = "line"
    """A band shades the x at which y is nonzero."""
    marks: tuple[str, ...] = ()
    """Text beside each point."""


class Plot(Record):
    kind: Literal["plot"] = "plot"
    title: str
    basis: Basis
    x_label: str
    y_label: str
    curves: tuple[Curve, ...]
    log_x: bool = False
    log_y: bool = False
    note: str = ""


Exhibit = Listing | Plot
