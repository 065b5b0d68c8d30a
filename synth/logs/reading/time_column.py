"""A log's time column as seconds, whether it holds dates or counts."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from synth.arrays import Floats
from synth.case.signals import Log
from synth.logs.reading.counters import Counter
from synth.logs.reading.headers import SECONDS, time_unit
from synth.logs.reading.numbers import Decimals, to_numbers
from synth.logs.reading.sheet import BadCell
from synth.logs.reading.stamps import Calendar, are_stamps, is_stamp


class TimeColumn:
    def __init__(
        self, indices: Sequence[int], headers: Sequence[str], how: Log, decimals: Decimals, notes: list[str]
    ) -> None:
        """`indices` are those of the time, or of the date and the time."""
        self._indices, self._decimals = indices, decimals
        self._header = " ".join(headers[index] for index in indices)
        self._calendar, self._counter = Calendar(notes, how.timezone), Counter(how.time_wrap, notes)
        self._unit = SECONDS.get(how.time_unit or (time_unit(headers[indices[-1]]) if indices else ""))
        self._dated: bool | None = None
        self._seen: set[str] = set()

    def read(self, cells: pa.Array, scattered: dict[str, Floats]) -> tuple[Floats, pa.Array | None]:
        """The seconds, and the dates if they are such. `scattered` has the signals if they come apart."""
        firsts = self._first_readings(scattered)
        if self._dated is None:
            texts = cells[:100].to_pylist() if pa.types.is_string(cells.type) else []
            self._dated = pa.types.is_temporal(cells.type) or (
                any(map(is_stamp, texts)) if self._unit else are_stamps(texts)
            )
        parts = []
        for start, stop in pairwise(sorted({0, *firsts, len(cells)})):
            try:
                parts.append(self._seconds(cells[start:stop], start in firsts))
            except BadCell as error:
                raise BadCell(start + error.index, error.problem, error.remedy) from None
        return np.concatenate(parts), cells.cast(pa.string()) if self._dated else None

    def _first_readings(self, values: dict[str, Floats]) -> list[int]:
        """The rows in which a signal shows up for the first time."""
        firsts = {
            name: int(row)
            for name in values.keys() - self._seen
            for row in np.flatnonzero(~np.isnan(values[name]))[:1]
        }
        self._seen |= firsts.keys()
        return list(firsts.values())

    def _seconds(self, cells: pa.Array, new_signal: bool) -> Floats:
        if self._dated:
            return self._calendar.seconds(cells, new_signal)
        numbers = self._counter.unwrapped(to_numbers(cells, self._indices[-1], self._decimals), new_signal)
        if self._unit is None:
            # Counts since 1970 show their unit by their size.
            units = [unit for unit in (1e-3, 1e-6, 1e-9) if 1e9 < numbers[0] * unit < 4e9]
            # A spreadsheet's date is the days since 1900.
            serial = "date" in self._header.casefold() and 2e4 < numbers[0] < 8e4
            self._unit = SECONDS["d"] if serial else units[0] if units else 1.0
        return numbers / round(1 / self._unit) if self._unit < 1 else numbers * self._unit
