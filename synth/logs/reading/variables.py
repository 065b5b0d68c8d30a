"""Named arrays as a sheet: on one time base, or each with times of its own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from synth.arrays import Floats
from synth.errors import InputError
from synth.logs.reading.sheet import BLOCK_ROWS, Cells, Sheet, plain

TIME = "time [s]"


@dataclass(frozen=True)
class Vector:
    """An array, or one row or column of it, that is read only when it is sliced."""

    array: Any
    before: tuple[int, ...] = ()
    after: tuple[int, ...] = ()

    def __len__(self) -> int:
        return int(max(self.array.shape))

    def __getitem__(self, span: slice) -> Any:
        part = np.asarray(self.array[(*self.before, span, *self.after)]).ravel()
        return part.astype(part.dtype.newbyteorder("="))


def vectors(name: str, array: Any) -> list[tuple[str, Vector]]:
    """A vector is a column under its own name. The columns of a matrix y are y1, y2, ..."""
    if array.dtype.kind not in "biufMmU" or not 1 <= array.ndim <= 2 or not array.size:
        return []
    if array.ndim == 1:
        return [(name, Vector(array))]
    count, across = min(array.shape), array.shape[1] > array.shape[0]  # Time runs along the longer side.
    return [
        (
            name if count == 1 else f"{name}{i + 1}",
            Vector(array, (i,), ()) if across else Vector(array, (), (i,)),
        )
        for i in range(count)
    ]


def leaves(name: str, value: Any) -> dict[str, Any]:
    """What a variable holds, which may be a structure, under the fields' own names."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if not hasattr(value, "items"):
        return {name: value}
    found: dict[str, Any] = {}
    inner = [(key, leaves(key, item)) for key, item in value.items()]
    for key, arrays in inner:
        for field, array in arrays.items():
            shared = field != key and sum(field in others for _, others in inner) > 1
            found[f"{key}.{field}" if shared else field] = array
    return found


def of_vectors(columns: Sequence[tuple[str, Vector | InputError]]) -> Sheet:
    """A single number fills its column. An error is raised if its column is asked for."""

    def blocks(indices: Sequence[int]) -> Iterator[Cells]:
        chosen = []
        for name, vector in (columns[index] for index in indices):
            if isinstance(vector, InputError):
                raise vector
            chosen.append((name, vector))
        lengths = {name: len(vector) for name, vector in chosen if len(vector) > 1} or {"": 1}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} has {rows}" for name, rows in lengths.items())
            raise InputError(f"the lengths differ: {listed}", remedy="Save the signals on one time base.")
        rows = max(lengths.values())
        for start in range(0, rows, BLOCK_ROWS):
            span = slice(start, min(start + BLOCK_ROWS, rows))
            parts = [each[span] if len(each) > 1 else each[:].repeat(span.stop - start) for _, each in chosen]
            yield Cells([plain(pa.array(part)) for part in parts], np.arange(span.start, span.stop) + 1)

    return Sheet([name for name, _ in columns], blocks, ragged=True)


def of_arrays(arrays: Mapping[str, Any]) -> Sheet:
    named = leaves("", arrays).items()
    return of_vectors([column for name, array in named for column in vectors(name, np.atleast_1d(array))])


def of_channels(headers: Sequence[str], read: Callable[[int], tuple[Floats, Any]]) -> Sheet:
    """`read` gives the times and the values that belong to a header."""

    def blocks(indices: Sequence[int]) -> Iterator[Cells]:
        channels = {index: read(index - 1) for index in indices if index}
        bases = [times for times, _ in channels.values()]
        shared = all(np.array_equal(times, bases[0]) for times in bases)
        if not shared:
            _refuse_going_back({headers[index - 1]: times for index, (times, _) in channels.items()})
        base = bases[0] if shared else reduce(np.union1d, bases)
        for start in range(0, len(base), BLOCK_ROWS):
            span = slice(start, start + BLOCK_ROWS)
            columns = {0: pa.array(base[span])}
            for index, (times, values) in channels.items():
                columns[index] = pa.array(values[span]) if shared else _at(base[span], times, values)
            places = start + np.arange(len(columns[0])) + 1
            yield Cells([columns[index] for index in indices], places, scattered=not shared)

    return Sheet([TIME, *headers], blocks, by_time=True)


def _refuse_going_back(bases: Mapping[str, Floats]) -> None:
    for header, times in bases.items():
        for index in np.flatnonzero(np.diff(times) < 0)[:1]:
            problem = f"the time of {header!r} goes back after {times[index]:.9g} s"
            raise InputError(problem, remedy="Split the log there.")


def _at(base: Floats, times: Floats, values: Any) -> pa.Array:
    """The values at these times, and null where there is none."""
    if not len(times):
        return pa.nulls(len(base), pa.float64())
    latest = np.searchsorted(times, base, side="right") - 1
    return pa.array(values[latest], mask=times[latest] != base)
