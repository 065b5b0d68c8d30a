"""Logs that are already in memory: a DataFrame, or a mapping of columns."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from synth.errors import InputError
from synth.logs.reading.sheet import BLOCK_ROWS, Cells, Sheet, plain


@dataclass(frozen=True)
class Frame:
    """Columns by name. pandas is not imported: anything with `items` will do."""

    columns: Any

    def __str__(self) -> str:
        return f"the {type(self.columns).__name__}"

    def sheet(self) -> Sheet:
        named = [(str(name), column) for name, column in self.columns.items()]
        index = getattr(self.columns, "index", None)
        for level in map(index.get_level_values, range(index.nlevels)) if index is not None else ():
            level = level.to_timestamp() if hasattr(level, "to_timestamp") else level
            if level.name not in self.columns and (level.dtype.kind in "mM" or level.name):
                named.insert(0, ("time" if level.dtype.kind in "mM" else str(level.name), level))

        def blocks(indices: Sequence[int]) -> Iterator[Cells]:
            arrays = [_array(*named[i]) for i in indices]
            if len({len(array) for array in arrays}) > 1:
                lengths = ", ".join(
                    f"{named[i][0]} has {len(a)}" for i, a in zip(indices, arrays, strict=True)
                )
                raise InputError(f"the lengths differ: {lengths}", remedy="Give one entry for each sample.")
            for start in range(0, len(arrays[0]), BLOCK_ROWS):
                parts = [array[start : start + BLOCK_ROWS] for array in arrays]
                yield Cells(parts, start + np.arange(len(parts[0])))

        return Sheet([name for name, _ in named], blocks, ragged=index is None)


def column_of(cells: Any) -> Any:
    """The values of a column that `DataFrame.to_dict()` has put under their rows' labels."""
    return list(cells.values()) if isinstance(cells, Mapping) else cells


def _array(name: str, column: Any) -> pa.Array:
    column, array = column_of(column), None
    with suppress(pa.ArrowException, TypeError, ValueError):
        try:
            array = pa.array(column, from_pandas=True)
        except (pa.ArrowException, TypeError):
            # Numbers among text are read as a file's cells are, which names the row of a bad one.
            array = pa.array([str(cell) for cell in column])
    if array is None or pa.types.is_nested(array.type):
        raise InputError(
            "this is not one column of numbers", key=name, remedy="Give one number for each sample."
        )
    return plain(array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array)
