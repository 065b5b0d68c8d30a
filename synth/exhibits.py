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


class Statement(Record):
    label: str
    text: str
    basis: Basis | None = None


class Brief(Record):
    """What the report and the terminal open with."""

    promise: Statement
    conditions: str
    faults: Listing
    operation: tuple[Statement, ...]
    """False alarms, traffic, battery life, and how much model error it takes."""
    lines_to_add: str
    """A [tolerances] table for a case that needs one."""
    measurements: tuple[Plot, ...]
