"""What every kind of log file provides: headers, and then cells in blocks of rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from synth.arrays import Integers


@dataclass(frozen=True)
class Cells:
    columns: Sequence[pa.Array]
    """Text, numbers or time stamps, as the file holds them."""
    places: Integers
    """Each row's number in the file."""


@dataclass(frozen=True)
class Sheet:
    headers: Sequence[str]
    blocks: Callable[[Sequence[int]], Iterator[Cells]]
    """Reads the columns with these indices. Call it once."""
    place: str = "row"
    """What messages call a row."""
    separator: str = ""
    first_row: Sequence[str] = ()


class BadCell(Exception):
    """A cell's fault, raised where only its position in the block is known."""

    def __init__(self, index: int, problem: str, remedy: str) -> None:
        super().__init__(problem)
        self.index, self.problem, self.remedy = int(index), problem, remedy
