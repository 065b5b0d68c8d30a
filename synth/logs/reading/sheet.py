"""What every kind of log file provides: headers, and then cells in blocks of rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from synth.arrays import Integers

BLOCK_ROWS = 2**16


@dataclass(frozen=True)
class Cells:
    columns: Sequence[pa.Array]
    """Text, numbers or time stamps, as the file holds them."""
    places: Integers
    """Each row's number in the file."""
    scattered: bool = False
    """Each signal has times of its own. A row holds those that were read then; its other cells are null."""


@dataclass(frozen=True)
class Sheet:
    headers: Sequence[str]
    blocks: Callable[[Sequence[int]], Iterator[Cells]]
    """Reads the columns with these indices. Call it once."""
    place: str = "row"
    """What messages call a row."""
    separator: str = ""
    first_row: Sequence[str] = ()
    by_time: bool = False
    """Only their times say which readings belong together."""
    ragged: bool = False
    """A column that is not asked for may be of any length or kind."""


class BadCell(Exception):
    """A cell's fault, raised where only its position in the block is known."""

    def __init__(self, index: int, problem: str, remedy: str) -> None:
        super().__init__(problem)
        self.index, self.problem, self.remedy = int(index), problem, remedy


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
