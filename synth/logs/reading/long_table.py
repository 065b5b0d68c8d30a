"""Tables in which a tag says whose readings a row holds: time, tag, value; or time, node, temperature, ..."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from synth.errors import InputError
from synth.logs.reading.headers import candidates, find_time, name_and_unit
from synth.logs.reading.nodes import guarded
from synth.logs.reading.sheet import Cells, Sheet

_NODE_NAMES = ("device", "deviceid", "node", "nodeid", "mote", "moteid", "station")
# In order of preference.
_TAG_NAMES = (
    *("tag", "tagname", "field", "signal", "signalname", "channel", "channelname", "variable", "varname"),
    *("metric", "parameter", "name", "topic", "key", "point", "sensor", "sensorid", "entityid", "tagid"),
    *_NODE_NAMES,
    "id",
)
_VALUE_NAMES = ("value", "val", "varvalue", "reading", "wert", "valeur", "valor", "payload", "data", "state")
_QUALITY_NAMES = ("quality", "status")
_MOST_TAGS, _MOST_COLUMNS = 100_000, 30


@dataclass(frozen=True)
class _Roles:
    """What the columns of a long table are for."""

    headers: Sequence[str]
    tag: int
    values: Sequence[int]

    def signals(self, tags: Iterable[str]) -> dict[str, tuple[str, int]]:
        """Each signal's tag and column, under its name in the wide table."""
        pairs = [(tag, column) for tag in tags for column in self.values]
        alone = {tag: (tag, column) for tag, column in pairs} if len(self.values) == 1 else {}
        if alone and self.values[0] in _named(self.headers, _VALUE_NAMES):
            return alone
        return alone | {f"{tag} {self.headers[column]}": (tag, column) for tag, column in pairs}

    @property
    def kept(self) -> list[int]:
        return [index for index in range(len(self.headers)) if index not in (self.tag, *self.values)]


def is_long_header(headers: Sequence[str]) -> bool:
    return bool(_named(headers, _TAG_NAMES) and _named(headers, _VALUE_NAMES) and find_time(headers, ()))


def widened(sheet: Sheet, names: Sequence[str], notes: list[str]) -> Sheet:
    """A long table with a column for each signal, and the same rows. Any other sheet as it is."""
    absent, usual = _absent(names, sheet.headers), is_long_header(sheet.headers)
    possible = len(absent) == len(names) and 3 <= len(sheet.headers) <= _MOST_COLUMNS
    if not (absent or sheet.by_time or sheet.ragged):
        usual_headers = (_named(sheet.headers, each) for each in (_TAG_NAMES, _NODE_NAMES, _VALUE_NAMES))
        return guarded(sheet, names, *usual_headers)
    if sheet.by_time or not absent or not (usual or possible):
        return sheet
    blocks = (cells for cells in sheet.blocks(range(len(sheet.headers))) if len(cells.places))
    try:
        head = list(islice(blocks, 1))
    except InputError:
        if usual:
            raise
        head = []
    if not head or not (roles := _roles(sheet.headers, head[0], absent)):
        # It may lack a column and be refused for that, or have its columns named by position.
        return (
            replace(sheet, blocks=lambda indices: _columns(chain(head, blocks), indices)) if head else sheet
        )
    signals = roles.signals(_tags(head[0].columns[roles.tag]))
    # Read on until every name has shown up, which takes most of a table that is sorted by tag.
    while (absent := _absent(absent, list(signals))) and len(signals) < _MOST_TAGS:
        if not (cells := next(blocks, None)):
            break
        head.append(cells)
        signals |= roles.signals(_tags(cells.columns[roles.tag]))
    sources = [*((None, index) for index in roles.kept), *signals.values()]
    return replace(
        sheet,
        headers=[*(sheet.headers[index] for index in roles.kept), *signals],
        blocks=lambda indices: _spread(chain(head, blocks), roles, [sources[i] for i in indices], notes),
        first_row=[sheet.first_row[index] for index in roles.kept if index < len(sheet.first_row)],
        by_time=True,
    )


def _columns(blocks: Iterable[Cells], indices: Sequence[int]) -> Iterator[Cells]:
    return (replace(cells, columns=[cells.columns[index] for index in indices]) for cells in blocks)


def _spread(
    blocks: Iterable[Cells], roles: _Roles, sources: Sequence[tuple[str | None, int]], notes: list[str]
) -> Iterator[Cells]:
    """For each source, its column in the rows that have its tag; or in all, if it has none."""
    wanted = [tag for tag, _ in sources if tag is not None]
    spellings, seen = {_letters(tag): tag for tag in wanted}, set(wanted)
    for cells in blocks:
        for tag in set(_tags(cells.columns[roles.tag])) - seen if len(seen) < _MOST_TAGS else ():
            seen.add(tag)
            if alike := spellings.get(_letters(tag)):
                notes.append(f"Rows tagged {tag!r} are skipped. If they belong to {alike!r}, spell them so.")
        keep = pc.is_in(_texts(cells.columns[roles.tag]), pa.array(wanted, pa.string()))
        columns = [column.filter(keep) for column in cells.columns]
        tags = _texts(columns[roles.tag])
        for index in _named(roles.headers, _QUALITY_NAMES)[:1]:
            tags = pc.if_else(pc.starts_with(pc.utf8_lower(_texts(columns[index])), "bad"), None, tags)
        yield Cells(
            [
                columns[i] if tag is None else pc.if_else(pc.equal(tags, tag), columns[i], None)
                for tag, i in sources
            ],
            cells.places[np.asarray(keep.to_numpy(zero_copy_only=False))],
            scattered=True,
        )


def _roles(headers: Sequence[str], cells: Cells, names: Sequence[str]) -> _Roles | None:
    """The reading of the columns that shows most of the names, or else that of the usual headers."""
    usual, scored = _named(headers, _TAG_NAMES), []
    for tag in dict.fromkeys([*usual, *range(len(headers))]):
        if tag not in usual and not pa.types.is_string(cells.columns[tag].type):
            continue
        tags = [text for text in _tags(cells.columns[tag][:2000]) if tag in usual or text[:1].isalpha()][:200]
        free = [index for index in range(len(headers)) if index != tag and headers[index]]
        times = find_time(headers, [tag]) or free[:1]
        free = [index for index in free if index not in times]
        roles = _Roles(headers, tag, [i for i in _named(headers, _VALUE_NAMES) if i in free][:1] or free)
        found = len(names) - len(_absent(names, list(roles.signals(tags))))
        if not found and len(roles.values) > 1 and len(_absent(names, tags)) < len(names):
            problem = f"column {headers[tag]!r} names the signals, but it is unclear which holds their values"
            raise InputError(problem, remedy="Head that column `value`.")
        if found or (tag in usual and is_long_header(headers)):
            scored.append((found, roles))
    return max(scored, key=lambda pair: pair[0])[1] if scored else None


def _absent(names: Sequence[str], headers: Sequence[str]) -> list[str]:
    return [name for name in names if not candidates(name, headers)]


def _named(headers: Sequence[str], usual: Sequence[str]) -> list[int]:
    names = [name_and_unit(header)[0] for header in headers]
    return [names.index(name) for name in usual if name in names]


def _texts(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))


def _tags(column: pa.Array) -> list[str]:
    return list(_texts(column).unique().to_pylist())


def _letters(tag: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", tag).casefold())
