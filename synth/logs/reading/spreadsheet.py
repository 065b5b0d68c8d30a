"""Excel and OpenDocument workbooks. A sheet is read as its text would be, with titles, units and all."""

import csv
import io
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from synth.errors import InputError, suggestion
from synth.logs.reading.delimited import open_delimited
from synth.logs.reading.headers import candidates
from synth.logs.reading.long_table import widened
from synth.logs.reading.sheet import Sheet

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PLACED = 256
"""Columns that keep their positions even if they are empty."""
_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(path: Path) -> bool:
    """Many loggers write text and call it .xls."""
    if path.suffix.lower() not in WORKBOOKS:
        return False
    with path.open("rb") as stream:
        return stream.read(4) in _MARKS


def open_workbook(path: Path, names: Sequence[str], title: str | None, notes: list[str]) -> Sheet:
    """The sheet of this title, or else the first that has all the names."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
            tables = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
            titles = [each.name for each in tables if title or each.visible == SheetVisibleEnum.Visible]
            if title and title not in titles:
                raise InputError(f"there is no sheet {title!r}", remedy=suggestion(title, titles))
            texts = {
                name: _as_text(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
                for name in ([title] if title else titles)
            }
    except CalamineError as error:
        remedy = "Save it again without a password, or as CSV."
        raise InputError(f"cannot be read as a workbook ({str(error)[:200]})", remedy=remedy) from None
    return _likeliest(texts, names, notes)


def _likeliest(texts: dict[str, bytes], names: Sequence[str], notes: list[str]) -> Sheet:
    sheets: dict[str, Sheet] = {}
    refusal = InputError("the workbook has no visible sheet", remedy="Name one with --sheet.")
    for title, text in reversed(texts.items()):
        try:
            sheet = open_delimited(io.BytesIO(text), names, "utf-8", notes, f"sheet {title!r}, row")
            sheets = {title: widened(sheet, names, notes)} | sheets
        except InputError as error:
            refusal = error
    if not sheets:
        raise refusal
    found = {title: sum(bool(candidates(n, sheet.headers)) for n in names) for title, sheet in sheets.items()}
    best = max(found, key=found.__getitem__)
    if others := [repr(title) for title in found if title != best and found[title] == len(names)]:
        notes.append(f"Only sheet {best!r} is read. Pass --sheet for {', '.join(others)}.")
    return sheets[best]


def _as_text(rows: Sequence[Sequence[Any]]) -> bytes:
    # One stray cell far to the right would otherwise add thousands of empty columns.
    kept = [i for i, cells in enumerate(zip(*rows, strict=True)) if i < _PLACED or set(cells) != {""}]
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [_cell(row[i]) for i in kept] for row in rows
    )
    return text.getvalue().encode()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(value).split())
