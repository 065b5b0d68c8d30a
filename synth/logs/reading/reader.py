"""A log of any kind as blocks of numbers, under the names that the model gives them."""

import gzip
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from synth.arrays import Floats, Integers
from synth.case.derived import Reference
from synth.case.signals import Column, Log
from synth.errors import InputError, blaming
from synth.files import check_readable
from synth.logs.reading.binary import OPENERS, open_binary
from synth.logs.reading.delimited import open_delimited
from synth.logs.reading.headers import candidates, find_column, find_time
from synth.logs.reading.long_table import widened
from synth.logs.reading.memory import Frame
from synth.logs.reading.numbers import Decimals, to_labels, to_numbers
from synth.logs.reading.sheet import BadCell, Cells, Sheet
from synth.logs.reading.spreadsheet import is_workbook, open_workbook
from synth.logs.reading.stamps import is_stamp
from synth.logs.reading.time_column import TimeColumn

LogSource = Path | Frame
STANDARD_INPUT = Path("-")
LABEL = "<label>"
"""The name to ask for, and to map in `Log.columns`, for a column that marks the faulty rows."""
_LABEL_HEADERS = ("label", "anomaly", "fault", "faulty")


@dataclass(frozen=True)
class Rows:
    values: dict[str, Floats]
    """By name, with NaN for an empty cell."""
    seconds: Floats | None
    """The log's own seconds, or those since its first date; None without a time column."""
    stamps: pa.Array | None
    """The dates as written."""
    places: Integers
    scattered: bool = False
    """A row is a message, with only some signals of a sample."""

    @classmethod
    def joined(cls, blocks: Sequence["Rows"]) -> "Rows":
        """Of a log with times."""
        first = blocks[0]
        if len(blocks) == 1:
            return first
        return cls(
            {name: np.concatenate([rows.values[name] for rows in blocks]) for name in first.values},
            np.concatenate([rows.times for rows in blocks]),
            None if first.stamps is None else pa.concat_arrays([rows.stamps for rows in blocks]),
            np.concatenate([rows.places for rows in blocks]),
            first.scattered,
        )

    @property
    def times(self) -> Floats:
        assert self.seconds is not None
        return self.seconds

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, span: slice | Integers) -> "Rows":
        values = {name: column[span] for name, column in self.values.items()}
        seconds, stamps = None if self.seconds is None else self.seconds[span], self.stamps
        if stamps is not None:
            stamps = stamps[span] if isinstance(span, slice) else stamps.take(span)
        return Rows(values, seconds, stamps, self.places[span], self.scattered)


class LogReader:
    """Iterating reads the log, once, in constant memory."""

    def __init__(
        self,
        sheet: Sheet,
        names: Sequence[str],
        optional: Sequence[str],
        how: Log,
        notes: list[str],
        mappable: bool,
    ) -> None:
        self.notes, self.place, self.required = notes, sheet.place, tuple(names)
        self.rearranged = False
        """Set once it is known that the samples are not the log's rows in their order."""
        self._sheet, self._how = sheet, how
        self._indices = _locate(names, sheet.headers, how, mappable)
        for name in optional:
            usual = _LABEL_HEADERS if name == LABEL else (name,)
            found = [index for header in usual for index in candidates(header, sheet.headers)]
            for index in [index for index in found if index not in self._indices.values()][:1]:
                self._indices.setdefault(name, index)
        for name in names:
            if isinstance(name, Reference):
                self._look_for_actuator(name)
        self.timed = (how.time or "").casefold() != "none"
        self._time = self._time_columns() if self.timed or sheet.by_time else []
        self.headers = {name: sheet.headers[index] for name, index in self._indices.items()}
        self.time_header = " and ".join(sheet.headers[index] or "1" for index in self._time) * self.timed
        self._decimals = Decimals(how.decimal, sheet.separator)
        self._column = TimeColumn(self._time, sheet.headers, how, self._decimals, notes)

    def _look_for_actuator(self, name: Reference) -> None:
        """Read the applied input beside its reference if that helps, and say what else its column means."""
        headers, mapped = self._sheet.headers, self._how.columns
        if name.actuator in mapped and name not in mapped:
            # The old name stands for the reference, so a column of that name may be anything.
            for index in {*candidates(name.actuator, headers)} - {*self._indices.values()}:
                remedy = (
                    f"map the reference as {name} and not as {name.actuator}."
                    if name.realisable
                    else 'set controller.detector_input = "applied" and design again.'
                )
                self.notes.append(
                    f"Column {headers[index]!r} is not used, so a drive that saturates will raise alarms. "
                    f"If it is the applied input, {remedy}"
                )
            return
        if name.actuator in mapped:
            found = [find_column(_header_of(name.actuator, self._how), headers, name.actuator)]
        else:
            found = candidates(name.actuator, headers)
        remedy = 'set controller.detector_input = "applied" and design again.'
        if found == [self._indices[name]] and name not in mapped:
            header = headers[found[0]]
            self.notes.append(
                f"Column {header!r} is read as the reference. If it is the applied input, {remedy}"
            )
        elif len(found) == 1 and found[0] not in self._indices.values():
            if name.realisable:
                self._indices[name.actuator] = found[0]
            else:
                header = headers[found[0]]
                self.notes.append(f"Column {header!r} is not used. If the drive ever saturates, {remedy}")

    def _time_columns(self) -> list[int]:
        sheet, stated, taken = self._sheet, self._how.time, self._indices.values()
        if stated and self.timed:
            return [find_column(stated, sheet.headers)]
        dated = [
            index for index, cell in enumerate(sheet.first_row[:2]) if is_stamp(cell) and index not in taken
        ]
        named = find_time(sheet.headers, taken)
        if len(named) == 2 and ":" not in "".join(sheet.first_row[named[1] : named[1] + 1]):
            return named[1:]
        if len(dated) == 2 and ":" in sheet.first_row[0]:
            dated.pop()
        return (named if len(named) >= len(dated) else dated) or [0] * sheet.by_time

    def __iter__(self) -> Iterator[Rows]:
        indices, rows = [*self._indices.values(), *self._time], 0
        for cells in self._sheet.blocks(indices):
            if len(cells.places):
                for index, column in zip(indices, cells.columns, strict=True):
                    self._decimals.learn(index, column.drop_null())
                rows += len(cells.places)
                yield self._rows(cells)
        if not rows:
            raise InputError("the log has no rows of data", remedy="Give one row for each sample.")

    def _rows(self, cells: Cells) -> Rows:
        values = {}
        for (name, index), column in zip(self._indices.items(), cells.columns, strict=False):
            mapping, read = _mapping_of(name, self._how), to_labels if name == LABEL else to_numbers
            present: slice | Integers = slice(None)
            if cells.scattered:
                present = np.flatnonzero(column.is_valid().to_numpy(zero_copy_only=False))
                column = column.drop_null()
            values[name] = np.full(len(cells.places), np.nan)
            with self._blaming_cell(cells.places[present], self.headers[name]):
                values[name][present] = read(column, index, self._decimals) * mapping.scale + mapping.offset
        if not self._time or not (self.timed or cells.scattered):
            return Rows(values, None, None, cells.places)
        *date, time = cells.columns[len(self._indices) :]
        with self._blaming_cell(cells.places, self.time_header):
            if date:
                time = pc.utf8_trim_whitespace(pc.binary_join_element_wise(date[0], time, " "))
            times = self._column.read(time, values if cells.scattered else {})
        return Rows(values, *times, cells.places, cells.scattered)

    @contextmanager
    def _blaming_cell(self, places: Integers, header: str) -> Iterator[None]:
        try:
            yield
        except BadCell as error:
            key = f"{self.place} {places[error.index]}, column {header!r}"
            raise InputError(error.problem, key=key, remedy=error.remedy) from None


def _mapping_of(name: str, how: Log) -> Column:
    former = how.columns.get(name.actuator) if isinstance(name, Reference) else None
    return how.columns.get(name, former or Column())


def _header_of(name: str, how: Log) -> str:
    return _mapping_of(name, how).column or name


def _locate(names: Sequence[str], headers: Sequence[str], how: Log, mappable: bool) -> dict[str, int]:
    indices: dict[str, int] = {}
    for name in names:
        index = find_column(_header_of(name, how), headers, name if mappable and name != LABEL else "")
        for other in indices:
            if indices[other] == index and _header_of(other, how) != _header_of(name, how):
                problem = f"{other!r} and {name!r} both match column {headers[index]!r}"
                raise InputError(
                    problem, remedy="Say which column each is with --map." if mappable else "Name each once."
                )
        indices[name] = index
    return indices


def source_name(path: LogSource) -> str:
    return "standard input" if path == STANDARD_INPUT else str(path)


@contextmanager
def open_log(
    path: LogSource, names: Sequence[str], how: Log, optional: Sequence[str] = (), *, mappable: bool = True
) -> Iterator[LogReader]:
    """A reader of these columns, and of those in `optional` that the log has.

    `mappable` says that the names are a model's, so that a message may offer --map.
    """
    notes: list[str] = []
    headers = [_header_of(name, how) for name in names]
    with blaming(source_name(path)), ExitStack() as resources:
        if isinstance(path, Path) and path != STANDARD_INPUT:
            check_readable(path)
        if isinstance(path, Frame):
            sheet = widened(path.sheet(), headers, notes)
        elif path.suffix.lower() in OPENERS:
            sheet = widened(resources.enter_context(open_binary(path, headers)), headers, notes)
        elif is_workbook(path):
            sheet = open_workbook(path, headers, how.sheet, notes)
        else:
            stream = resources.enter_context(open_bytes(path))
            sheet = widened(open_delimited(stream, headers, how.encoding, notes), headers, notes)
        yield LogReader(sheet, names, optional, how, notes, mappable)


@contextmanager
def open_bytes(path: Path) -> Iterator[BufferedIOBase]:
    if path == STANDARD_INPUT:
        yield cast(BufferedIOBase, sys.stdin.buffer)
        return
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
            yield stream
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the archive is damaged ({error})", remedy="Copy or unpack it again.") from None


def peek(path: Path, size: int) -> bytes:
    """The first bytes, if they can be had without being used up."""
    if path != STANDARD_INPUT:
        check_readable(path)
        if not path.is_file():
            return b""
    with open_bytes(path) as stream:
        if hasattr(stream, "peek"):
            return bytes(stream.peek(size)[:size])
        head = stream.read(size)
        stream.seek(0)
        return head
