"""CSV and its relatives, from a file or a pipe, a chunk at a time and as soon as it arrives."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from io import BufferedIOBase
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from synth.errors import InputError
from synth.files import detect_encoding
from synth.logs.reading.headers import by_position, candidates, name_and_unit
from synth.logs.reading.long_table import is_long_header
from synth.logs.reading.numbers import MISSING
from synth.logs.reading.sheet import Cells, Sheet

CHUNK_BYTES = 2**20
MAX_LINE = 2**22
MAX_TITLE_LINES = 1000
_SEPARATORS = ("\t", ";", ",", "|", "  ", " ")
_COMMENT = ("#", "%", "//")
_MARKED = re.compile(r"(?m)^\s*(?:#|%|//)")
_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[-+\d.,:/ eETZ]*")
_OPEN_QUOTE = re.compile(r'(?:^|[\t;,|\n])"[^"]*\Z')


def open_delimited(
    stream: BufferedIOBase, names: Sequence[str], encoding: str | None, notes: list[str], place: str = "line"
) -> Sheet:
    """Read up to the first row of data. The header is the line above it that has most of `names`."""
    lines = _Lines(_chunks(stream, encoding))
    layout, read = _find_layout(lines, names)

    def blocks(indices: Sequence[int]) -> Iterator[Cells]:
        number = lines.number + 1 - len(read)
        for text in chain(["\n".join([*read, lines.rest()])], lines.chunks):
            if layout.separator.isspace() and layout.separator != "\t":
                text = re.sub(r'("[^"\n]*")|(?m:^ +| +$)|([ \t]+)', _tab_for_spaces, text)
            count = text.count("\n")
            yield _split_quickly(text, number, count, layout, indices) or _split_carefully(
                text, number, layout, indices, notes
            )
            number += count

    return Sheet(layout.headers, blocks, place, layout.separator, _split("".join(read[:1]), layout.separator))


def _tab_for_spaces(match: re.Match[str]) -> str:
    return match[1] or ("\t" if match[2] else "")


def _chunks(stream: BufferedIOBase, encoding: str | None) -> Iterator[str]:
    """Whole lines, each ending in a line feed, without waiting for more than the stream has."""
    raw = stream.read1(CHUNK_BYTES)
    while 0 < len(raw) < 4 and (more := stream.read1(CHUNK_BYTES)):
        raw += more
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b", b"MATLAB ", b"\x89HDF")):
        remedy = "Give the file by its name, with its usual ending, such as .xlsx or .parquet."
        raise InputError("this is not text", remedy=remedy)
    try:
        "".encode(encoding or "utf-8")  # Also refuses codecs that are not for text.
        decoder = codecs.getincrementaldecoder(encoding or detect_encoding(_telling_part(raw)))("replace")
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}", remedy="Name one such as cp1251.") from None
    pending, after_return = "", False
    while raw:
        if text := decoder.decode(raw):
            text, after_return = text.removeprefix("\n") if after_return else text, text.endswith("\r")
        pending += text.replace("\r\n", "\n").replace("\r", "\n")
        end = pending.rfind("\n") + 1
        if end and not (pending.count('"', 0, end) % 2 and _OPEN_QUOTE.search(pending, 0, end)):
            yield pending[:end]
            pending = pending[end:]
        elif len(pending) > MAX_LINE:
            problem = f"a line or a quoted cell runs on for more than {MAX_LINE:,} characters"
            raise InputError(problem, remedy="Check that this is a CSV file, and that its quotes are closed.")
        raw = stream.read1(CHUNK_BYTES)
    if "\n" in pending:
        opened = pending[pending.rfind('"') :].partition("\n")[0]
        raise InputError(f"the quote in {opened[:40]!r} is never closed", remedy="Close it, or remove it.")
    if pending := pending.rstrip("\x1a\x00"):
        yield pending + "\n"


def _telling_part(raw: bytes) -> bytes:
    """Up to the first line that is not ASCII, so that a stray byte below cannot garble the header."""
    found = None if b"\0" in raw[:100] else re.search(rb"[\x80-\xff][^\n]*\n?", raw)
    return raw[: found.end()] if found else raw


class _Lines:
    """The first lines one by one; `rest` and then `chunks` have the others."""

    def __init__(self, chunks: Iterator[str]) -> None:
        self.chunks, self.number = chunks, 0
        self._text, self._start = "", 0

    def __iter__(self) -> Iterator[str]:
        for text in self.chunks:
            for line in re.finditer(r"(.*)\n", text):
                self.number, self._text, self._start = self.number + 1, text, line.end()
                yield line[1].lstrip("\ufeff")

    def rest(self) -> str:
        return self._text[self._start :]


@dataclass(frozen=True)
class _Layout:
    separator: str
    headers: tuple[str, ...]
    written: tuple[str, ...] = ()
    """The header line's own cells, by which a repeat of it is known."""
    width: int = 0
    """Cells in the first row of data."""


def _split(line: str, separator: str) -> list[str]:
    if separator == "  ":
        cells = re.split(r"\s{2,}", line.strip())
    elif separator == " ":
        cells = re.findall(r'(?:"[^"]*"|\S+)(?: [(\[][^)\]]*[)\]])?', line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = []
    return [re.sub(r"""^(["'])(.*)\1$""", r"\2", cell.strip()).strip() for cell in cells]


def _find_layout(lines: _Lines, names: Sequence[str]) -> tuple[_Layout, list[str]]:
    """The layout, and the lines of data that had to be read to find it."""
    header: _Layout | None = None
    long: _Layout | None = None
    passed: list[str] = []
    read: list[str] = []
    for line in lines:
        read.append(line)
        if not line.strip(' \t,;|"') or re.fullmatch(r'"?sep=.*', line.strip(), re.IGNORECASE):
            continue
        comment = header is not None and _is_comment(line, header)
        cells = _split(line, header.separator.replace("  ", " ")) if header and not comment else []
        as_header = _as_header(line, names)
        if as_header and _found(as_header, names) == len(names) and not comment and not (long and cells):
            header = as_header
        elif not header and (long := _as_long_header(line)):
            header = long
        elif header and cells and _is_data(cells):
            return _Layout(header.separator, header.headers, header.written, len(cells)), [line]
        elif header and cells:
            header = _with_units(header, cells)
        elif not header:
            if all(name.isdigit() for name in names) and (numbered := _as_data(line)):
                return numbered, [line]
            passed.append(line)
        if lines.number > MAX_TITLE_LINES:
            break
    if header or not passed:
        raise InputError("the log has no rows of data", remedy="Give a header, then one row for each sample.")
    return _as_long_table(read, names) or (_likeliest_header(passed, names), [])


def _as_long_header(line: str) -> _Layout | None:
    rows = ((mark, tuple(_split(line, mark))) for mark in _SEPARATORS)
    return next((_Layout(mark, cells, cells) for mark, cells in rows if is_long_header(cells)), None)


def _as_long_table(read: list[str], names: Sequence[str]) -> tuple[_Layout, list[str]] | None:
    """A table under unusual headers, or none, in whose rows a name stands beside numbers."""
    for mark in _SEPARATORS:
        rows = [_split(line, mark) for line in read[:100]]
        data = [i for i, cells in enumerate(rows) if sum(bool(_NUMERIC.fullmatch(c)) for c in cells) > 1]
        if not data:
            continue
        width = len(rows[data[0]])
        above = [tuple(cells) for cells in rows[: data[0]] if len(cells) == width and any(cells)]
        headers = above[0] if above else tuple(str(i + 1) for i in range(width))
        tags = list(
            {cell for i in data for cell in rows[i] if cell.isdigit() or not _NUMERIC.fullmatch(cell)}
        )
        tags += [f"{tag} {header}" for tag in tags[:200] for header in headers[:30]]
        if any(candidates(name, tags) for name in names):
            return _Layout(mark, headers, headers if above else (), width), read[data[0] :]
    return None


def _is_data(cells: Sequence[str]) -> bool:
    return any(map(_NUMERIC.fullmatch, cells)) or all(
        cell.casefold() in MISSING and cell.strip("-") == cell for cell in cells
    )


def _found(layout: _Layout, names: Sequence[str]) -> int:
    named = [bool(candidates(name, layout.headers)) for name in names]
    placed = [any(named) and bool(by_position(name, layout.headers)) for name in names]
    return sum(map(max, named, placed))


def _as_header(line: str, names: Sequence[str]) -> _Layout | None:
    """The line as a header, under the separator that shows most of the names."""
    if _as_data(line):
        return None
    layouts = []
    for separator in _SEPARATORS:
        written = tuple(_split(line, separator))
        bare = tuple(_split(re.sub(r"^\s*(#+|%+|//) ?(?=\s*[\w\"])", "", line), separator))
        layouts.append(_Layout(separator, bare, written))
    return max(
        layouts,
        key=lambda layout: (_found(layout, names), len(layout.headers) > 1 and layout.separator in "\t;,|"),
    )


def _as_data(line: str) -> _Layout | None:
    """Columns named by their positions, if the line has nothing but numbers."""
    separator = next((mark for mark in "\t;|, " if mark in line.strip()), "\t")
    cells = _split(line, separator)
    if not any(cells) or not all(_NUMERIC.fullmatch(cell) or cell.casefold() in MISSING for cell in cells):
        return None
    return _Layout(separator, tuple(str(i + 1) for i in range(len(cells))), (), len(cells))


def _with_units(header: _Layout, units: Sequence[str]) -> _Layout:
    """A line of text below the header gives the units."""
    headers = list(header.headers)
    for index, unit in enumerate(unit.strip("[]()-= ") for unit in units[: len(headers)]):
        if unit and not name_and_unit(headers[index])[1]:
            headers[index] += f" [{unit}]"
    return _Layout(header.separator, tuple(headers), header.written)


def _likeliest_header(lines: Sequence[str], names: Sequence[str]) -> _Layout:
    """The line to show when none has all the names."""
    layouts = [layout for line in lines[:100] if (layout := _as_header(line, names))]
    if not layouts:
        remedy = f'Add a header line, or give positions, as in --map "{names[0]}=2".'
        raise InputError("the log has no header", remedy=remedy)
    return max(
        layouts, key=lambda layout: (_found(layout, names), layout.separator != " ", len(layout.headers))
    )


def _delimiter(layout: _Layout) -> str:
    return "\t" if layout.separator.isspace() else layout.separator


def _split_quickly(
    text: str, number: int, count: int, layout: _Layout, indices: Sequence[int]
) -> Cells | None:
    """The cells, or None unless every line is a row of the usual width."""
    width = len(layout.headers)
    if layout.width < width or (any(mark in text for mark in _COMMENT) and _MARKED.search(text)):
        return None
    names = [str(index) for index in range(layout.width)]
    kept = list(dict.fromkeys([*(names[index] for index in indices), *names[width:]]))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * len(text) + 1),
            pyarrow.csv.ParseOptions(delimiter=_delimiter(layout), newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(kept, pa.string()), include_columns=kept),
        )
    except pa.ArrowInvalid:
        return None
    cells = {name: pc.utf8_trim(table[name].combine_chunks(), " \t\xa0\"'") for name in kept}
    lengths = {name: pc.binary_length(column).to_numpy() for name, column in cells.items()}
    blank = not np.sum(list(lengths.values()), axis=0).all()
    if len(table) != count or blank or any(lengths[name].any() for name in names[width:]):
        return None
    if layout.written and pc.index(cells[kept[0]], layout.headers[indices[0]]).as_py() >= 0:
        return None
    return Cells([cells[names[index]] for index in indices], np.arange(number, number + count))


def _split_carefully(
    text: str, number: int, layout: _Layout, indices: Sequence[int], notes: list[str]
) -> Cells:
    """Leave out blank rows, comments and repeats of the header, and look at rows of another width."""
    lines = ["" if _is_comment(line, layout) else line + "\n" for line in text.split("\n")]
    reader = csv.reader(lines, delimiter=_delimiter(layout), skipinitialspace=True)
    rows, places, width = [], [], len(layout.headers)
    usual = min(layout.width, max(index for index, header in enumerate(layout.headers) if header) + 1)
    try:
        for row in reader:
            cells, place = [cell.strip().strip("'\ufeff") for cell in row], number + reader.line_num - 1
            if not any(cells) or tuple(cells) == layout.written:
                continue
            if any(cells[width:]):
                remedy = "If the numbers have decimal commas, separate the columns with semicolons."
                raise InputError(
                    f"{len(cells)} cells under {width} headers", key=f"line {place}", remedy=remedy
                )
            if len(cells) < usual and not any("fewer cells" in note for note in notes):
                notes.append(
                    f"Line {place} is the first with fewer cells than headers; the last count as empty."
                )
            rows.append([cells[index] if index < len(cells) else "" for index in indices])
            places.append(place)
    except csv.Error as error:
        raise InputError(
            str(error), key=f"line {number + reader.line_num - 1}", remedy="Close the quote."
        ) from None
    columns = [pa.array([row[position] for row in rows], pa.string()) for position in range(len(indices))]
    return Cells(columns, np.array(places, dtype=np.int64))


def _is_comment(line: str, layout: _Layout) -> bool:
    """A row whose first cell is a spreadsheet's #DIV/0! or a tag such as #12 is no comment."""
    if not line.lstrip().startswith(_COMMENT):
        return False
    first, *others = _split(line, layout.separator.replace("  ", " ")) or [""]
    if re.fullmatch(r"#(N/A|NV|[A-Z/0]+[!?])", first):
        return False
    return " " in first or len(others) + 1 < len(layout.headers) or not any(map(_NUMERIC.fullmatch, others))
