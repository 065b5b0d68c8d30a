"""What the calls accept: cases, logs and arrays. And how they pass on a warning."""

import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.catalogue import read_case
from synth.errors import InputError, SynthWarning, blaming
from synth.logs.reading.headers import candidates, find_column
from synth.logs.reading.memory import Frame
from synth.logs.reading.reader import LogSource

CaseLike = Case | str | PathLike[str]


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, SynthWarning, stacklevel=3)


def as_case(case: CaseLike) -> Case:
    if not isinstance(case, Case | str | PathLike):
        raise InputError("this is neither a case nor a path", remedy="Make a case with synth.build_case.")
    return case if isinstance(case, Case) else read_case(case)


def as_logs(log: Any) -> list[LogSource]:
    """One log, or a list of them."""
    logs = list(log) if isinstance(log, list | tuple) else [log]
    if not logs or not all(isinstance(each, str | PathLike) or has_columns(each) for each in logs):
        remedy = "Pass a path, a DataFrame or a dict of columns, or a list of those."
        raise InputError("this is not a log", key="log", remedy=remedy)
    return [Frame(each) if has_columns(each) else Path(each) for each in logs]


def as_names(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]


def as_count(value: Any, least: int, key: str) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(
            f"{value!r:.40} is not allowed", key=key, remedy=f"Give a whole number from {least} up."
        )
    return int(value)


def has_columns(values: Any) -> bool:
    """A DataFrame or a mapping. A pandas Series has `items` too, but is one column."""
    return hasattr(values, "items") and getattr(values, "ndim", 2) == 2


def as_columns(values: Any, steps: int | None, names: Sequence[str], key: str) -> Floats:
    """(steps, names). Named columns are matched by name, unless none of them has such a name."""
    if has_columns(values):
        values = _by_name(values, names, key)
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError("this is not an array of numbers", key=key, remedy="Pass a NumPy array.") from None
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
    return np.transpose([np.asarray(column) for column in chosen]) if chosen else table
