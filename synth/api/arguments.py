"""What the calls accept: cases, logs and arrays."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from synth.api.tables import as_table, has_columns, index_of, unread_index
from synth.api.wording import warn
from synth.arrays import Floats
from synth.case import Case
from synth.case.derived import with_former_names
from synth.case.mistakes import validated
from synth.case.signals import Log
from synth.catalogue import read_case
from synth.errors import InputError, blaming, suggestion
from synth.logs.reading.headers import candidates, find_column, find_time
from synth.logs.reading.memory import Frame, column_of
from synth.logs.reading.reader import LogSource

CaseLike = Case | str | PathLike[str]


def as_case(case: CaseLike) -> Case:
    if not isinstance(case, Case | str | PathLike):
        raise InputError("this is neither a case nor a path", remedy="Make a case with synth.build_case.")
    return case if isinstance(case, Case) else read_case(case)


def as_logs(log: Any, how: Log, dt: float | None) -> list[LogSource]:
    """One log, or a list of them."""
    logs = [as_table(each) for each in (log if isinstance(log, list | tuple) else [log])]
    if not logs or not all(isinstance(each, str | PathLike) or has_columns(each) for each in logs):
        remedy = "Pass a path, a DataFrame or a dict of columns, or a list of those."
        raise InputError("this is not a log", key="log", remedy=remedy)
    sources = [Frame(each) if has_columns(each) else Path(each) for each in logs]
    for source in sources:
        if isinstance(source, Frame) and not (how.time or find_time(source.sheet().headers, ())):
            remedy = 'If it is the time, name it "time". Keep a row without readings, with NaN in it.'
            warn(unread_index(index_of(source.columns), dt, remedy))
    return sources


def as_reading(reading: Mapping[str, Any] | None, written: Log | None, names: Sequence[str]) -> Log:
    """The case's [log] with these keys laid over it. `names` are the quantities that can be mapped."""
    table, given = (written or Log()).model_dump(), as_mapping(reading, "reading")
    columns = as_mapping(given.get("columns"), "reading.columns")
    for name in columns:
        if name not in with_former_names(names):
            problem = f"the case has no input, output or signal {name!r}"
            raise InputError(problem, key="reading.columns", remedy=suggestion(name, names))
    try:
        return validated(Log, table | given | {"columns": table["columns"] | columns})
    except InputError as error:
        error.key = f"reading.{error.key}"
        raise


def as_mapping(values: Any, key: str) -> dict[str, Any]:
    if values is not None and not hasattr(values, "items"):
        raise InputError("this is not a dict", key=key, remedy="Give the values by name, in braces.")
    return {} if values is None else {str(name): value for name, value in values.items()}


def as_names(names: str | Iterable[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in (() if names is None else names)]


def as_seconds(value: Any, key: str) -> float:
    if isinstance(value, timedelta):
        return value.total_seconds()
    if not isinstance(value, Real):
        raise InputError(f"{value!r:.40} is not a number", key=key, remedy="Give it in seconds.")
    return float(value)


def as_count(value: Any, least: int, key: str) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(
            f"{value!r:.40} is not allowed", key=key, remedy=f"Give a whole number from {least} up."
        )
    return int(value)


def as_columns(values: Any, steps: int | None, names: Sequence[str], key: str) -> Floats:
    """(steps, names). Named columns are matched by name, unless none of them has such a name."""
    if has_columns(values := as_table(values)):
        values = _by_name(values, names, key)
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=float, order="C")
        array[np.ma.getmask(values) if np.ma.isMA(values) else False] = np.nan
    except (TypeError, ValueError):
        raise InputError(
            "this is not an array of real numbers", key=key, remedy="Pass a NumPy array."
        ) from None
    if array.ndim == 1 and len(names) == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != len(names) or steps not in (None, len(array)):
        problem = f"the shape is {array.shape} but must be ({steps or 'steps'}, {len(names)})"
        raise InputError(problem, key=key, remedy="Give one row per step.")
    unusable = np.isinf(array) if key == "y" else ~np.isfinite(array)
    for row in np.flatnonzero(unusable.any(axis=1))[:1]:
        raise InputError(f"row {row} is not finite", key=key, remedy="Only y may have gaps, marked by NaN.")
    return array


def _by_name(table: Any, names: Sequence[str], key: str) -> Any:
    labels, columns = zip(*table.items(), strict=True) if len(table.keys()) else ((), ())
    headers = [str(label) for label in labels]
    if len(headers) == len(names) and not any(candidates(name, headers) for name in names):
        if len(names) > 1 and any(isinstance(label, str) for label in labels):
            warn([f"No column of {key} has a name of the case, so they are read as {', '.join(names)}."])
        chosen = list(columns)
    else:
        with blaming(key=key):
            chosen = [columns[find_column(name, headers)] for name in names]
    if len({len(column) for column in chosen}) > 1:
        raise InputError("the columns differ in length", key=key, remedy="Give one entry for each sample.")
    return np.transpose([np.asarray(column_of(column)) for column in chosen]) if chosen else table
