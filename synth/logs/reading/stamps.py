"""Dates and times of day as seconds. Only their differences matter."""

import re
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from synth.arrays import Floats
from synth.logs.reading.numbers import MISSING
from synth.logs.reading.sheet import BadCell

DAY = 86400.0
_STAMP = (
    r"(?i)^(?P<date>.*?)[ T_,]*(?:(?P<hour>\d+):(?P<minute>\d\d?(?:[.,]\d+)?)"
    r"(?::(?P<second>\d\d?(?:[.,:]\d+)?))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*[a-z]{0,4}\s*(?:(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?)?$"
)
_NUMERIC_DATES = ("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d")
_NAMED_DATES = ("%d %b %Y", "%b %d %Y", "%d %b %y", "%Y %b %d")
_REMEDY = "Write times as seconds, or as in 2024-03-09 10:14:33.5; or pass --time none."


def is_stamp(cell: str) -> bool:
    """Whether a cell is a date or a time of day, rather than a number."""
    return bool(re.search(r"\d:\d\d|^\d{1,4}([-/.])\w{1,3}\1\d{2,4}$|[A-Za-z]{3}.* \d{4}$", cell))


class Calendar:
    """Counts seconds from the first stamp of a column, block after block."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._formats = [*_NUMERIC_DATES, *_NAMED_DATES]
        self._origin: float | None = None
        self._first_fraction = 0.0
        self._date, self._days, self._last = "", 0.0, -np.inf

    def seconds(self, cells: pa.Array) -> Floats:
        present = cells.is_valid()
        if pa.types.is_string(cells.type):
            present = pc.invert(pc.is_in(pc.utf8_lower(cells), pa.array(MISSING)))
        where = np.flatnonzero(present.to_numpy(zero_copy_only=False))
        seconds = np.full(len(cells), np.nan)
        if len(where):
            try:
                seconds[where] = self._read(cells.filter(present))
            except BadCell as error:
                raise BadCell(where[error.index], error.problem, error.remedy) from None
        return seconds

    def _read(self, cells: pa.Array) -> Floats:
        whole, fraction = _iso(cells) or self._any_form(cells)
        if self._origin is None:
            self._origin, self._first_fraction = whole[0], fraction[0]
        return np.asarray(np.round((whole - self._origin) + (fraction - self._first_fraction), 9))

    def _any_form(self, cells: pa.Array) -> tuple[Floats, Floats]:
        """Whole days, in seconds since 1970, and the seconds since then."""
        parts = pc.extract_regex(pc.replace_substring_regex(cells, r"[\s\x{a0}\x{202f}]+", " "), _STAMP)

        def number(name: str) -> Floats:
            text = pc.replace_substring_regex(parts.field(name), r"[,:]", ".")
            return np.asarray(pc.cast(pc.if_else(pc.equal(text, ""), "0", text), pa.float64()).to_numpy())

        hour, minute, zone = number("hour"), number("minute"), number("zone")
        half = pc.utf8_lower(pc.utf8_slice_codeunits(parts.field("half"), 0, 1))
        morning, afternoon = (pc.equal(half, letter).to_numpy(zero_copy_only=False) for letter in "ap")
        hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
        clock = (
            3600 * (hour - zone) + 60 * (minute - np.copysign(number("zone_minute"), zone)) + number("second")
        )
        dates = parts.field("date").dictionary_encode()
        if any(dates.dictionary.to_pylist()):
            return DAY * self._days_of(dates, cells), clock
        # Spreadsheets show a time with fractions as 14:33.5, which is minutes and seconds.
        short = pc.any(pc.match_substring_regex(parts.field("minute"), "[.,]")).as_py()
        clock, period = (clock / 60, 3600.0) if short else (clock, DAY)
        wraps = self._days + np.cumsum(np.diff(clock, prepend=self._last) < -period / 2)
        self._days, self._last = wraps[-1], clock[-1]
        return period * wraps, clock

    def _days_of(self, dates: pa.DictionaryArray, cells: pa.Array) -> Floats:
        """Of the ways to read 01/02/2024 that fit every date so far, take the one with the least steps."""
        texts, indices = dates.dictionary.to_pylist(), dates.indices.to_numpy()
        for position, text in enumerate(texts):
            self._formats = [form for form in self._formats if _day(text, form) is not None]
            if not self._formats:
                index = int(np.argmax(indices == position))
                raise BadCell(
                    index, f"cannot read {cells[index].as_py()[:40]!r} as a time like those above it", _REMEDY
                )
        known = [self._date or texts[0], *texts]
        readings = {
            form: np.array([_day(text, form) for text in known], dtype=float) for form in self._formats
        }
        best = min(readings, key=lambda form: np.abs(np.diff(readings[form])).sum())
        days = readings[best] - readings[best][0]
        if any(not np.array_equal(days, other - other[0]) for other in readings.values()):
            order = re.sub("%(.)", lambda match: {"d": "day", "m": "month"}.get(match[1], "year"), best)
            if (
                note := f"The dates are read as {order}, which puts them closest together."
            ) not in self._notes:
                self._notes.append(note)
        days += self._days if self._date else readings[best][0]
        self._date, self._days = texts[indices[-1]], days[1 + indices[-1]]
        return np.asarray(days[1 + indices])


def _iso(cells: pa.Array) -> tuple[Floats, Floats] | None:
    """Whole seconds since 1970 and their fractions, if Arrow can read the stamps by itself."""
    for zone in (None, "UTC"):
        try:
            nanoseconds = pc.cast(pc.cast(cells, pa.timestamp("ns", zone)), pa.int64()).to_numpy()
        except pa.ArrowException:
            continue
        return (nanoseconds // 10**9).astype(float), nanoseconds % 10**9 / 1e9
    return None


def _day(text: str, form: str) -> int | None:
    """Days since 1970, or None if the date is not of this form."""
    if duration := re.fullmatch(r"(\d+) days?", text):
        return int(duration[1])
    text = re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=[a-z]{3})[a-z]+", "", text)
    try:
        return (datetime.strptime(re.sub(r"[-/., ]+", " ", text).strip(), form) - datetime(1970, 1, 1)).days
    except ValueError:
        return None
