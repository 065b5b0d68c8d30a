"""Logs in Parquet, MATLAB, NumPy and MDF4 files."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from synth.errors import InputError, SynthError
from synth.logs.reading.matlab import open_matlab
from synth.logs.reading.mdf import open_mdf
from synth.logs.reading.sheet import BLOCK_ROWS, Cells, Sheet, plain
from synth.logs.reading.variables import of_arrays


@contextmanager
def open_binary(path: Path, names: Sequence[str]) -> Iterator[Sheet]:
    with ExitStack() as resources:
        with _refusing_damage(path):
            sheet = OPENERS[path.suffix.lower()](path, names, resources)

        def blocks(indices: Sequence[int]) -> Iterator[Cells]:
            with _refusing_damage(path):
                yield from sheet.blocks(indices)

        yield replace(sheet, blocks=blocks)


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


def _numpy(path: Path, names: Sequence[str], resources: ExitStack) -> Sheet:
    return of_arrays(resources.enter_context(np.load(path, allow_pickle=False)))


OPENERS: dict[str, Callable[[Path, Sequence[str], ExitStack], Sheet]] = {
    ".parquet": _parquet,
    ".pq": _parquet,
    ".npz": _numpy,
    ".mat": open_matlab,
    ".mf4": open_mdf,
    ".mdf": open_mdf,
}
