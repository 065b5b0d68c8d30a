"""Cells as numbers. A mark that could be a decimal mark or group thousands is never guessed at."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from synth.arrays import Flags, Floats
from synth.logs.reading.sheet import BadCell

MISSING = (
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "<na>",
    "nat",
    "null",
    "none",
    "-",
    "--",
    "?",
    "\\n",
)
_OTHER = {".": ",", ",": "."}
_HEALTHY = ("normal", "healthy", "nominal", "ok", "good", "false", "no", "off", "no fault")
_WORDS = {"true": "1", "false": "0", "yes": "1", "no": "0", "on": "1", "off": "0"}


def matches(cells: pa.Array, pattern: str) -> Flags:
    return np.asarray(pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False))


def _grouped(mark: str) -> str:
    """Digits in threes, as in 1,234,567.8 if `mark` is the comma."""
    return rf"^[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{_OTHER[mark]}]\d*)?$"


@dataclass
class Decimals:
    """What a file has shown so far about its decimal marks."""

    stated: str | None
    separator: str
    shown: dict[int, str] = field(default_factory=dict)
    """By column, since loggers mix 0.01 for the time with 1,5 for the readings."""

    def learn(self, column: int, cells: pa.Array) -> None:
        if self.stated or column in self.shown or not pa.types.is_string(cells.type):
            return
        for mark, other in _OTHER.items():
            decisive = matches(cells, rf"^[^{mark}:]*[{mark}]\d+([eE].*)?$") & ~matches(cells, _grouped(mark))
            if decisive.any() or matches(cells, rf"^[-+]?\d{{1,3}}([{other}]\d{{3}}){{2,}}$").any():
                self.shown[column] = mark
                return

    def mark(self, column: int, cells: pa.Array) -> str:
        if known := self.stated or self.shown.get(column):
            return known
        elsewhere = set(self.shown.values())
        commas, points = (matches(cells, _grouped(mark)) for mark in ",.")
        if elsewhere == {","} and not points.any():
            return ","
        if commas.any() and not elsewhere and self.separator == ";" and not points.any():
            return ","
        # 1.234 among decimal commas, or 1,234 with nothing to go by.
        doubtful = points if "," in elsewhere else commas & (elsewhere != {"."})
        for index in np.flatnonzero(doubtful | (commas & points.any()))[:1]:
            problem = f"the mark in {cells[index].as_py()!r} could be a decimal mark or group thousands"
            raise BadCell(index, problem, "Give the decimal mark with --decimal, or as `decimal` in [log].")
        return "," if "," in elsewhere else "."


def to_numbers(cells: pa.Array, column: int, decimals: Decimals) -> Floats:
    """The cells' values, with NaN for those that are empty."""
    if pa.types.is_string(cells.type):
        values = _from_text(cells, decimals.mark(column, cells))
    else:
        try:
            values = _floats(cells)
        except pa.ArrowException:
            raise BadCell(0, f"it holds {cells.type}, not numbers", "Name another column.") from None
    for index in np.flatnonzero(np.isinf(values))[:1]:
        raise BadCell(
            index, f"{cells[index].as_py()!r} is infinite", "Leave the cell empty if there was no reading."
        )
    return values


def to_labels(cells: pa.Array, column: int, decimals: Decimals) -> Floats:
    """Zero for a healthy row, which a word such as "normal" may mark as well as a zero."""
    try:
        return np.nan_to_num(to_numbers(cells, column, decimals))
    except BadCell:
        text = pc.utf8_lower(cells.cast(pa.string()))
        healthy = pc.is_in(text, pa.array([*MISSING, *_HEALTHY])).to_numpy(zero_copy_only=False)
        return 1.0 - (healthy | matches(text, r"^0([.,]0*)?$"))


def _floats(cells: pa.Array) -> Floats:
    return np.asarray(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _from_text(cells: pa.Array, mark: str) -> Floats:
    if mark == "." or not pc.any(pc.match_substring(cells, ".")).as_py():
        try:
            return _floats(cells if mark == "." else pc.replace_substring(cells, ",", "."))
        except pa.ArrowInvalid:
            pass
    text = pc.replace_substring(pc.utf8_lower(cells), "\N{MINUS SIGN}", "-")
    missing = np.asarray(pc.is_in(text, pa.array(MISSING)).to_numpy(zero_copy_only=False))
    spaced = matches(text, r"^[-+]?\d{1,3}([ '\x{a0}\x{202f}\x{2019}]\d{3})+([.,]\d*)?$")
    if spaced.any() or matches(text, _grouped(_OTHER[mark])).any():
        bare = pc.replace_substring_regex(text, rf"[{_OTHER[mark]} '\x{{a0}}\x{{202f}}\x{{2019}}]", "")
        plain = pc.replace_substring_regex(text, r"[ '\x{a0}\x{202f}\x{2019}]", "")
        text = pc.if_else(matches(text, _grouped(_OTHER[mark])), bare, pc.if_else(spaced, plain, text))
    word = pc.take(pa.array(_WORDS.values()), pc.index_in(text, pa.array(_WORDS)))
    text = pc.coalesce(word, text)
    valid = matches(text, rf"^[-+]?((\d+[{mark}]?\d*|[{mark}]\d+)([ed][-+]?\d+)?|inf|infinity)$")
    for index in np.flatnonzero(~valid & ~missing)[:1]:
        cell = cells[index].as_py()
        if _OTHER[mark] in cell and cell.strip("+-.,0123456789eE") == "":
            problem = f"{cell!r} is not a number where the decimal mark is {mark!r}"
            raise BadCell(index, problem, "Use one decimal mark throughout the column.")
        raise BadCell(index, f"{cell[:40]!r} is not a number", "Mend the cell, empty it, or remove the row.")
    text = pc.replace_substring(pc.replace_substring(text, ",", "."), "d", "e")
    return _floats(pc.if_else(missing, "nan", text))
