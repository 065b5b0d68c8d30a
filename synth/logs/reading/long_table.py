"""Tables with one reading in each row, under columns such as time, tag and value."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from synth.errors import InputError
from synth.logs.reading.headers import candidates, find_time, name_and_unit
from synth.logs.reading.sheet import Cells, Sheet

# In order of preference.
_TAG_NAMES = (
    *("tag", "tagname", "field", "signal", "signalname", "channel", "channelname", "variable", "varname"),
    *(
        "metric",
        "parameter",
        "name",
        "topic",
        "key",
        "point",
        "sensor",
        "sensorid",
        "entityid",
        "tagid",
        "id",
    ),
)
_VALUE_NAMES = ("value", "val", "varvalue", "reading", "wert", "valeur", "valor", "payload", "data", "state")
_QUALITY_NAMES = ("quality", "status")
_MOST_TAGS = 100_000


def is_long_header(headers: Sequence[str]) -> bool:
    return bool(_named(headers, _TAG_NAMES) and _named(headers, _VALUE_NAMES) and find_time(headers, ()))


def widened(sheet: Sheet, names: Sequence[str]) -> Sheet:
    """A long table with a column for each tag, and still a row for each reading. Any other sheet as it is."""
    found = [bool(candidates(name, sheet.headers)) for name in names]
    usual = is_long_header(sheet.headers)
    if sheet.by_time or all(found) or not (usual or (not any(found) and 3 <= len(sheet.headers) <= 12)):
        return sheet
    blocks = (cells for cells in sheet.blocks(range(len(sheet.headers))) if len(cells.places))
    try:
        head = list(islice(blocks, 1))
    except InputError:
        if usual:
            raise
        head = []
    tag = _tag_column(sheet.headers, head[0], names) if head else None
    if tag is None:
        return sheet  # It lacks a column, and will be refused for that.
    value, others = _roles(sheet.headers, tag)
    tags = dict.fromkeys(_texts(head[0].columns[tag]).unique().to_pylist())
    # Read on until every name has shown up, which takes most of a table that is sorted by tag.
    absent = [name for name, is_column in zip(names, found, strict=True) if not is_column]
    while (absent := [name for name in absent if not candidates(name, list(tags))]) and (
        len(tags) < _MOST_TAGS and (cells := next(blocks, None))
    ):
        head.append(cells)
        tags |= dict.fromkeys(_texts(cells.columns[tag]).unique().to_pylist())
    listed, quality = list(tags), _named(sheet.headers, _QUALITY_NAMES)

    def wide(indices: Sequence[int]) -> Iterator[Cells]:
        wanted = pa.array([listed[i - len(others)] for i in indices if i >= len(others)], pa.string())
        for cells in chain(head, blocks):
            keep = pc.is_in(_texts(cells.columns[tag]), wanted)
            columns = [column.filter(keep) for column in cells.columns]
            marks, readings = _texts(columns[tag]), columns[value]
            for index in quality[:1]:
                readings = pc.if_else(
                    pc.starts_with(pc.utf8_lower(_texts(columns[index])), "bad"), None, readings
                )
            yield Cells(
                [
                    columns[others[i]]
                    if i < len(others)
                    else pc.if_else(pc.equal(marks, listed[i - len(others)]), readings, None)
                    for i in indices
                ],
                cells.places[np.asarray(keep.to_numpy(zero_copy_only=False))],
                scattered=True,
            )

    headers = [sheet.headers[index] for index in others]
    first_row = [sheet.first_row[index] for index in others if index < len(sheet.first_row)]
    return replace(sheet, headers=[*headers, *listed], blocks=wide, first_row=first_row, by_time=True)


def _named(headers: Sequence[str], usual: Sequence[str]) -> list[int]:
    names = [name_and_unit(header)[0] for header in headers]
    return [names.index(name) for name in usual if name in names]


def _texts(column: pa.Array) -> pa.Array:
    return column.cast(pa.string()).fill_null("")


def _tag_column(headers: Sequence[str], cells: Cells, names: Sequence[str]) -> int | None:
    """The column that holds most of the names, or else the one with the usual header."""
    usual, scores = _named(headers, _TAG_NAMES), {}
    for index in dict.fromkeys([*usual, *range(len(headers))]):
        if index in usual or pa.types.is_string(cells.columns[index].type):
            texts = _texts(cells.columns[index][:2000]).unique().to_pylist()
            texts = [text for text in texts if index in usual or any(map(str.isalpha, text))][:200]
            scores[index] = sum(bool(candidates(name, texts)) for name in names)
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best is not None and (scores[best] or is_long_header(headers)) else None


def _roles(headers: Sequence[str], tag: int) -> tuple[int, list[int]]:
    """The column of the readings, and those that stay columns."""
    free = [index for index in range(len(headers)) if index != tag and headers[index]]
    times = find_time(headers, [tag]) or free[:1]
    values = [i for i in _named(headers, _VALUE_NAMES) if i != tag][:1] or [i for i in free if i not in times]
    if len(values) != 1:
        problem = f"column {headers[tag]!r} names the signals, but it is unclear which holds their values"
        raise InputError(problem, remedy="Head that column `value`.")
    return values[0], [index for index in range(len(headers)) if index not in (tag, values[0])]
