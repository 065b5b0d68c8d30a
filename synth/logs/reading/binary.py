"""Logs in Parquet, MATLAB, NumPy and MDF4 files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from synth.errors import InputError, SynthError
from synth.logs.reading.headers import candidates
from synth.logs.reading.sheet import Cells, Sheet

BLOCK_ROWS = 2**16


@contextmanager
def open_binary(path: Path, names: Sequence[str]) -> Iterator[Sheet]:
    with ExitStack() as resources:
        with _refusing_damage(path):
            sheet = OPENERS[path.suffix.lower()](path, names, resources)

        def blocks(indices: Sequence[int]) -> Iterator[Cells]:
            with _refusing_damage(path):
                yield from sheet.blocks(indices)

        yield Sheet(sheet.headers, blocks)


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except SynthError:
        raise
    except Exception as error:  # Each library has exceptions of its own for a damaged file.
        problem = f"cannot be read as a {path.suffix} file of numbers ({str(error)[:200]})"
        raise InputError(
            problem, remedy="Save it again, with one plain numeric column for each signal."
        ) from None


def plain(column: pa.Array) -> pa.Array:
    """Text of any kind as the CSV reader would give it, and spans of time as seconds."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_duration(column.type):
        return pa.array(column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))
    if (
        pa.types.is_large_string(column.type)
        or pa.types.is_string(column.type)
        or pa.types.is_time(column.type)
    ):
        return column.cast(pa.string()).fill_null("")
    return column


def _parquet(path: Path, names: Sequence[str], resources: ExitStack) -> Sheet:
    import pyarrow.parquet

    file = resources.enter_context(pyarrow.parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False))
    fields = file.schema_arrow.names

    def blocks(indices: Sequence[int]) -> Iterator[Cells]:
        start, wanted = 1, [fields[index] for index in indices]
        for batch in file.iter_batches(BLOCK_ROWS, columns=list(set(wanted)), use_threads=False):
            yield Cells([plain(batch[name]) for name in wanted], np.arange(start, start + len(batch)))
            start += len(batch)

    # pandas stores a nameless index under this name.
    nameless = {
        field.name
        for field in file.schema_arrow
        if field.name.startswith("__index") and pa.types.is_temporal(field.type)
    }
    return Sheet(["timestamp" if name in nameless else name for name in fields], blocks)


def _of_variables(variables: Mapping[str, Any]) -> Sheet:
    """A vector is a column under its own name. The columns of a matrix y are y1, y2, ..."""
    columns: list[tuple[str, Any, tuple[Any, ...]]] = []
    for name, array in variables.items():
        if array.dtype.kind not in "biufMmU" or not 1 <= array.ndim <= 2 or not array.size:
            continue
        # Time runs along the longer side.
        across = array.ndim == 2 and array.shape[1] > array.shape[0]
        count = min(array.shape) if array.ndim == 2 else 1
        for i in range(count):
            before = (i,) if across else ()
            after = (i,) if array.ndim == 2 and not across else ()
            columns.append((name if count == 1 else f"{name}{i + 1}", array, (before, after)))

    def blocks(indices: Sequence[int]) -> Iterator[Cells]:
        chosen = [columns[index] for index in indices]
        lengths = {name: max(array.shape) for name, array, _ in chosen if array.size > 1} or {"": 1}
        if len(set(lengths.values())) > 1:
            problem = "the lengths differ: " + ", ".join(
                f"{name} has {rows}" for name, rows in lengths.items()
            )
            raise InputError(problem, remedy="Save the signals on one time base.")
        rows = max(lengths.values())
        for start in range(0, rows, BLOCK_ROWS):
            span = slice(start, min(start + BLOCK_ROWS, rows))
            parts = []
            for _, array, (before, after) in chosen:
                part = np.asarray(array[(*before, span, *after)] if array.size > 1 else array[()]).ravel()
                part = np.resize(part, span.stop - start)
                parts.append(plain(pa.array(part.astype(part.dtype.newbyteorder("=")))))
            yield Cells(parts, np.arange(span.start, span.stop) + 1)

    return Sheet([name for name, _, _ in columns], blocks)


def _fields(name: str, value: Any) -> dict[str, Any]:
    """The arrays in a variable, which may be a structure, under their own names."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if not hasattr(value, "items"):
        return {name: value if hasattr(value, "dtype") and value.ndim else np.atleast_1d(value)}
    found: dict[str, Any] = {}
    inner = [(key, _fields(key, item)) for key, item in value.items() if not key.startswith(("__", "#"))]
    for key, arrays in inner:
        for field, array in arrays.items():
            shared = field != key and sum(field in others for _, others in inner) > 1
            found[f"{key}.{field}" if shared else field] = array
    return found


def _numpy(path: Path, names: Sequence[str], resources: ExitStack) -> Sheet:
    return _of_variables(_fields("", resources.enter_context(np.load(path, allow_pickle=False))))


def _matlab(path: Path, names: Sequence[str], resources: ExitStack) -> Sheet:
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        variables = _fields("", resources.enter_context(h5py.File(path, "r")))
    else:
        variables = _fields("", scipy.io.loadmat(path, simplify_cells=True))
    return _of_variables(variables)


def _mdf(path: Path, names: Sequence[str], resources: ExitStack) -> Sheet:
    """Channels on the time base of the first name's; the others hold their latest value."""
    try:
        from asammdf import MDF
    except ImportError:
        remedy = "Install it with `pip install 'detector-synth[mdf]'`."
        raise InputError("reading MDF needs asammdf", remedy=remedy) from None
    file: Any = resources.enter_context(MDF(path))
    channels = [
        (f"{channel.name} [{channel.unit}]" if channel.unit else channel.name, group, index)
        for group, content in enumerate(file.groups)
        for index, channel in enumerate(content.channels)
        if index != file.masters_db.get(group)
    ]
    headers = ["time [s]", *(header for header, _, _ in channels)]

    def blocks(indices: Sequence[int]) -> Iterator[Cells]:
        time = file.get_master(channels[candidates(names[0], headers)[0] - 1][1])
        variables = {"0": time}
        for index in set(indices) - {0}:
            signal = file.get(None, *channels[index - 1][1:], ignore_invalidation_bits=True)
            values = np.append(signal.samples.astype(float), np.nan)
            if signal.invalidation_bits is not None:
                values[:-1][np.asarray(signal.invalidation_bits)] = np.nan
            variables[str(index)] = values[np.searchsorted(signal.timestamps, time, side="right") - 1]
        sheet = _of_variables(variables)
        if len(time):
            yield from sheet.blocks([sheet.headers.index(str(index)) for index in indices])

    return Sheet(headers, blocks)


OPENERS: dict[str, Callable[[Path, Sequence[str], ExitStack], Sheet]] = {
    ".parquet": _parquet,
    ".pq": _parquet,
    ".npz": _numpy,
    ".mat": _matlab,
    ".mf4": _mdf,
    ".mdf": _mdf,
}
