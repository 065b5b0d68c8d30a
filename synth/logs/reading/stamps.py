"""Dates and times of day as seconds. Only their differences matter."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from synth.arrays import Floats
from synth.logs.reading.numbers import MISSING, matches
from synth.logs.reading.sheet import BadCell
from synth.logs.reading.zones import HOUR, LocalTime

DAY = 86400.0
_STAMP = (
    r"(?i)^(?P<date>.*?)[ T_,]*(?:(?P<hour>\d+):(?P<minute>\d\d?(?:[.,]\d+)?)"
    r"(?::(?P<second>\d\d?(?:[.,:]\d+)?))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone_name>[a-z]{0,4})\s*(?:(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?)?$"
)
_SUMMER = r"(?i)^([a-z]{1,2}dt|[cew]est|bst|[mow]esz)$"
_DATE = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}"
_COMPACT = r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)"
_WITHOUT_COLONS = {
    rf"^({_DATE})[ T_]+(\d\d?)h?( ?[AaPp][Mm])?$": r"\1 \2:00\3",
    rf"^({_DATE})[ T_-]+(\d\d?)[-._h](\d\d)$": r"\1 \2:\3",
    rf"^({_DATE})[ T_-]+(\d\d?)[-._](\d\d)[-._](\d\d)": r"\1 \2:\3:\4",
    rf"^{_COMPACT}[ T_-]?([0-2]\d)([0-5]\d)$": r"\1-\2-\3 \4:\5",
    rf"^{_COMPACT}[ T_-]?([0-2]\d)([0-5]\d)([0-5]\d)($|\D)": r"\1-\2-\3 \4:\5:\6\7",
}
"""Stamps such as 06/01/14 00, 2024-03-09_10-14-33 and 20240309T101433, and their usual spelling."""
_NUMERIC_DATES = ("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d")
_NAMED_DATES = ("%d %b %Y", "%b %d %Y", "%d %b %y", "%Y %b %d")
_REMEDY = "Write times as seconds, or as in 2024-03-09 10:14:33.5; or pass --time none."


def is_stamp(cell: str) -> bool:
    """Whether a cell is a date or a time of day, rather than a number."""
    if not cell.isdigit() and any(re.search(form, cell) for form in _WITHOUT_COLONS):
        return True
    return bool(re.search(r"\d:\d\d|^\d{1,4}([-/.])\w{1,3}\1\d{2,4}$|[A-Za-z]{3}.* \d{4}$", cell))


def are_stamps(cells: Sequence[str]) -> bool:
    """Bare digits are dates only if all of them can be, as in 20240309101433."""
    return any(map(is_stamp, cells)) or (
        bool(cells) and all(re.fullmatch(rf"{_COMPACT}[0-2]\d([0-5]\d){{1,2}}", cell) for cell in cells)
    )


class Calendar:
    """Counts seconds from the first stamp of a column, block after block."""

    def __init__(self, notes: list[str], zone: str | None = None) -> None:
        self._notes, self._local_time = notes, LocalTime(zone, notes)
        self._formats = [*_NUMERIC_DATES, *_NAMED_DATES]
        self._origin: float | None = None
        self._first_fraction, self._new_signal = 0.0, False
        self._date, self._days, self._last = "", 0.0, -np.inf

    def seconds(self, cells: pa.Array, new_signal: bool = False) -> Floats:
        """With a `new_signal`, the time may start again, as it does in a table that is sorted by tag."""
        self._new_signal = new_signal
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
        whole, fraction, local = _iso(cells) or self._any_form(cells)
        if local:
            whole = whole - self._local_time.excess(whole + fraction)
        if self._origin is None:
            self._origin, self._first_fraction = whole[0], fraction[0]
        return np.asarray(np.round((whole - self._origin) + (fraction - self._first_fraction), 9))

    def _any_form(self, cells: pa.Array) -> tuple[Floats, Floats, bool]:
        """Whole days, in seconds since 1970; the seconds since then; and whether they are local time."""
        text = pc.replace_substring_regex(cells.cast(pa.string()), r"[\s\x{a0}\x{202f}]+", " ")
        if not pc.all(pc.match_substring(text, ":")).as_py():
            for form, spelling in _WITHOUT_COLONS.items():
                text = pc.replace_substring_regex(text, form, spelling)
        parts = pc.extract_regex(text, _STAMP)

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
        offset, named = (matches(parts.field(name), ".") for name in ("zone", "zone_name"))
        clock -= HOUR * (matches(parts.field("zone_name"), _SUMMER) & ~offset)
        dates = parts.field("date").dictionary_encode()
        if any(dates.dictionary.to_pylist()):
            return DAY * self._days_of(dates, cells), clock, not (offset | named).any()
        # Spreadsheets show a time with fractions as 14:33.5, which is minutes and seconds.
        short = pc.any(pc.match_substring_regex(parts.field("minute"), "[.,]")).as_py()
        clock, period = (clock / 60, 3600.0) if short else (clock, DAY)
        if self._new_signal and abs(clock[0] - self._first_fraction) < abs(clock[0] - self._last):
            self._days, self._last = 0.0, -np.inf
        wraps = self._days + np.cumsum(np.diff(clock, prepend=self._last) < -period / 2)
        self._days, self._last = wraps[-1], clock[-1]
        return period * wraps, clock, False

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


def _iso(cells: pa.Array) -> tuple[Floats, Floats, bool] | None:
    """Whole seconds since 1970, their fractions and whether they are local, if Arrow can read the stamps."""
    for zone in (None, "UTC"):
        try:
            nanoseconds = pc.cast(pc.cast(cells, pa.timestamp("ns", zone)), pa.int64()).to_numpy()
        except pa.ArrowException:
            continue
        local = not zone and not getattr(cells.type, "tz", None)
        return (nanoseconds // 10**9).astype(float), nanoseconds % 10**9 / 1e9, local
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
