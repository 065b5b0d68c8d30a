"""Logs in MATLAB and Octave files: plain variables, structs, and the signals that Simulink saves."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case.workspace import Opaque, Stored, open_workspace
from synth.errors import InputError
from synth.logs.reading.headers import by_position, candidates
from synth.logs.reading.sheet import Sheet
from synth.logs.reading.variables import Vector, leaves, of_channels, of_vectors, vectors

_UNPACKING = {
    "timeseries": "`{name} = struct('time', {name}.Time, 'data', {name}.Data)`",
    "table": "`writetable({name}, 'log.csv')`",
    "timetable": "`writetimetable({name}, 'log.csv')`",
    "datetime": "`{name} = posixtime({name})`",
    "duration": "`{name} = seconds({name})`",
}


@dataclass(frozen=True)
class _Signal:
    name: str
    values: Vector
    times: Vector | None


def open_matlab(path: Path, names: Sequence[str], resources: ExitStack) -> Sheet:
    variables = resources.enter_context(open_workspace(path))
    columns: list[tuple[str, Vector | InputError]] = []
    for name, value in leaves("", variables).items():
        columns += [(name, _refusal(name, value))] if isinstance(value, Opaque) else _vectors(name, value)
    taken = {name for name, _ in columns}
    signals = [signal for signal in _signals("", variables) if signal.name not in taken]
    labels = [signal.name for signal in signals]
    wanted = [signals[index] for name in names for index in candidates(name, labels)]
    if len(wanted) >= len(names) and all(signal.times for signal in wanted):
        return _with_own_times(signals, columns)
    columns += [(signal.name, signal.values) for signal in signals]
    headers = [name for name, _ in columns]
    if not all(candidates(name, headers) or by_position(name, headers) for name in names):
        for _, refusal in columns:
            if isinstance(refusal, InputError):
                absent = next(name for name in names if not candidates(name, headers))
                raise InputError(
                    f"there is no column {absent!r}, and {refusal.problem}", remedy=refusal.remedy
                )
    return of_vectors(columns)


def _with_own_times(signals: Sequence[_Signal], others: Sequence[tuple[str, Any]]) -> Sheet:
    """A plain variable, such as a label, goes with the first times that are as many as its entries."""
    timed = [(signal.name, signal.times, signal.values) for signal in signals if signal.times]
    bases = {len(times): times for _, times, _ in reversed(timed)}
    timed += [
        (name, bases[len(values)], values)
        for name, values in others
        if isinstance(values, Vector) and len(values) in bases and name.casefold() != "time"
    ]

    def read(index: int) -> tuple[Floats, Any]:
        return timed[index][1][:].astype(float), timed[index][2][:]

    return of_channels([name for name, _, _ in timed], read)


def _refusal(name: str, value: Opaque) -> InputError:
    remedy = "In Simulink, log in the format Structure With Time; otherwise save its numbers as plain arrays."
    if value.kind in _UNPACKING:
        remedy = f"In MATLAB, run {_UNPACKING[value.kind].format(name=name)} and use what that gives."
    return InputError(f"{name!r} is a MATLAB {value.kind} object, which only MATLAB can read", remedy=remedy)


def _vectors(name: str, value: Any) -> list[tuple[str, Vector]]:
    if isinstance(value, list) and value and all(isinstance(each, str) for each in value):
        value = np.char.strip(value)
    if not isinstance(value, np.ndarray | Stored):
        return []
    # Simulink saves a signal that is a matrix as m-by-n-by-time.
    return vectors(name, value if value.ndim in (1, 2) else np.atleast_1d(np.squeeze(value[()])))


def _field(struct: Mapping[str, Any], *usual: str) -> Any:
    """The first of these fields, in any case, that is not empty text."""
    found = (value for name in usual for field, value in struct.items() if field.casefold() == name)
    return next((value for value in found if not isinstance(value, str) or value), None)


def _signals(name: str, value: Any, times: Any = None) -> Iterator[_Signal]:
    """Structs of values, with their times or within a struct that has those."""
    if isinstance(value, list):
        for number, each in enumerate(value, 1):
            yield from _signals(f"{name}{number}", each, times)
    if not isinstance(value, Mapping):
        return
    own = _field(value, "time", "t")
    times, values = times if own is None else own, _field(value, "values", "value", "data")
    if name and (columns := _vectors(_label(value) or name, values)):
        base = next((vector for _, vector in _vectors("", times) if len(vector) == len(columns[0][1])), None)
        yield from (_Signal(label, vector, base) for label, vector in columns)
        return
    for field, each in value.items():
        # Signals without a label go by the variable's name.
        inner = (
            (_label(value, "name") or name or field) if field.casefold() in ("signals", "values") else field
        )
        yield from _signals(inner, each, times)


def _label(struct: Mapping[str, Any], *fields: str) -> str:
    """Simulink puts an inherited label in angle brackets, and names a block by its path."""
    for field in fields or ("label", "name", "title", "blockname"):
        if isinstance(text := _field(struct, field), str):
            return (text.rpartition("/")[2] if field == "blockname" else text).strip("<> ")
    return ""
