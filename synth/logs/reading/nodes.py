"""A guard for tables with a row for each node: a bare column name would mix the readings of all nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from synth.errors import InputError
from synth.logs.reading.headers import candidates, find_time
from synth.logs.reading.sheet import Cells, Sheet
from synth.logs.reading.stamps import is_stamp

_FEWEST_ROWS, _JUDGED_ROWS = 12, 2000


def guarded(
    sheet: Sheet, names: Sequence[str], tags: Sequence[int], certain: Sequence[int], values: Sequence[int]
) -> Sheet:
    """The same sheet, refused when read if one of the named columns holds the readings of several nodes.

    `tags` are the columns whose headers may mean a node, and `certain` those whose headers do.
    The `values` have a header such as `value`, so that the tag alone names a signal.
    """
    asked = [index for name in names for index in candidates(name, sheet.headers)[:1]]
    clock = find_time(sheet.headers, asked)[-1:]
    words = [i for i, cell in enumerate(sheet.first_row) if cell[:1].isalpha() and not is_stamp(cell)]
    tags = [i for i in dict.fromkeys([*tags, *words]) if i not in asked + clock and i < len(sheet.headers)]
    tags = [index for index in tags if clock or index in certain]
    if not tags:
        return sheet

    def blocks(indices: Sequence[int]) -> Iterator[Cells]:
        read = [*indices, *tags, *clock]
        head = {index: np.zeros(0, dtype=object) for index in read}
        for cells in sheet.blocks(read):
            if (room := _JUDGED_ROWS - len(head[tags[0]])) > 0:
                for index, column in dict(zip(read, cells.columns, strict=True)).items():
                    texts = column[:room].cast(pa.string()).fill_null("").to_pylist()
                    head[index] = np.append(head[index], texts)
                for tag, column in ((tag, column) for tag in tags for column in asked if column in head):
                    filled = (head[column] != "") & (head[tag] != "")
                    times = None if tag in certain else head[clock[0]][filled]
                    if _take_turns(nodes := head[tag][filled], times):
                        raise _refusal(sheet.headers[column], sheet.headers[tag], nodes, column in values)
            yield replace(cells, columns=cells.columns[: len(indices)])

    return replace(sheet, blocks=blocks)


def _take_turns(nodes: np.ndarray, times: np.ndarray | None) -> bool:
    """With `times`, only if they also share their stamps. A state or a counter does not."""
    switches = nodes[1:] != nodes[:-1]
    if len(nodes) < _FEWEST_ROWS or len(set(nodes)) > len(nodes) / 3 or switches.mean() < 0.3:
        return False
    if times is None:
        return True
    # Under coarse stamps a rolling counter changes within one stamp too, but does not come round in each.
    stamps, pairs = len(set(times)), len(set(zip(times, nodes, strict=True)))
    return stamps < 0.7 * len(times) and pairs > 0.9 * len(times) and pairs > 0.7 * stamps * len(set(nodes))


def _refusal(column: str, tag: str, rows: np.ndarray, bare: bool) -> InputError:
    nodes = list(dict.fromkeys(rows))
    example = " and ".join(f'"{node[:40]}{"" if bare else f" {column}"}"' for node in nodes[:2])
    return InputError(
        f"column {column!r} holds the readings of {len(nodes)} nodes in turn, as column {tag!r} tells",
        remedy=f"Call each signal by its node, as in {example}.",
    )
