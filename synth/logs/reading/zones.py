"""Local time as time that runs evenly, through the changes to and from daylight saving."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from synth.arrays import Flags, Floats
from synth.errors import InputError
from synth.logs.reading.sheet import BadCell

HOUR = 3600.0
_GRAIN = 900.0
"""Clocks change only on a quarter of an hour."""
# One for each set of dates and hours at which many people change their clocks.
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Santiago"),
    *("Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo"),
)


class LocalTime:
    """Without a stated zone, one is adopted once the stamps jump by an hour just when its clocks do."""

    def __init__(self, zone: str | None, notes: list[str]) -> None:
        self._zone, self._notes = _named(zone) if zone else None, notes
        self._stated = self._zone is not None
        self._recent: Floats = np.zeros(0)
        self._first_offset, self._repeating = np.nan, False

    def excess(self, local: Floats) -> Floats:
        """How far the clocks have been put forward since the first stamp. `local` counts from 1970."""
        times = np.append(self._recent, local)
        intervals, self._recent = np.diff(times, prepend=times[0]), times[-100:]
        if not self._zone and not (np.abs(intervals) > 60).any():
            return np.zeros(len(local))
        usual = float(np.median(intervals[intervals > 0])) if (intervals > 0).any() else 0.0
        self._zone = self._zone or self._recognised(times, intervals, usual)
        if not self._zone:
            return np.zeros(len(local))
        first, second = _offsets(times, self._zone)
        if np.isnan(self._first_offset):
            self._first_offset = first[0]
        first, second, new = first[-len(local) :], second[-len(local) :], intervals[-len(local) :]
        for index in np.flatnonzero((first < second) & self._stated)[:1]:
            remedy = "If the logger's clock does not follow daylight saving, pass --timezone UTC."
            raise BadCell(index, f"the clocks of {self._zone.key} skip this time", remedy)
        hourly = usual == HOUR and np.mean(intervals[1:] == 0) < 0.4
        repeating = self._second_pass(first > second, (new < -60) | (hourly & (new == 0)))
        return np.where(repeating, second, first) - self._first_offset

    def _second_pass(self, twice: Flags, back: Flags) -> Flags:
        """The stamps of an hour that comes twice, from where they go back to the end of that hour."""
        rows = np.arange(len(twice)) + 1
        went_back = np.maximum.accumulate(np.where(twice & back, rows, 0 if self._repeating else -1))
        repeating = went_back > np.maximum.accumulate(np.where(twice, -1, rows))
        self._repeating = bool(repeating[-1])
        return repeating

    def _recognised(self, times: Floats, intervals: Floats, usual: float) -> ZoneInfo | None:
        step = np.where(intervals > HOUR, intervals - HOUR, intervals + HOUR)
        jumps = (step > 0) & (step <= min(max(1.5 * usual, 60), HOUR)) & (0 < usual <= HOUR)
        if np.mean(intervals[1:] == 0) >= 0.4:
            jumps &= intervals != 0
        for index in np.flatnonzero(jumps[1:]) + 1:
            for zone in map(_named, _USUAL_ZONES):
                first, second = _offsets(times[index - 1 : index + 1], zone)
                forward = intervals[index] > HOUR
                if (first[1] > first[0] and (first == second).all()) if forward else (first > second).all():
                    self._notes.append(
                        f"The clock is put {'forward' if forward else 'back'} an hour on"
                        f" {_moment(times[index]):%Y-%m-%d}, which is read as daylight saving in {zone.key}."
                        " If it is not, pass --timezone UTC."
                    )
                    return zone
        return None


def _named(zone: str) -> ZoneInfo:
    try:
        return ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        remedy = "Name one such as Europe/Berlin, America/Chicago or UTC."
        raise InputError(f"there is no time zone {zone!r}", remedy=remedy) from None


def _moment(seconds: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=seconds)


def _offsets(local: Floats, zone: ZoneInfo) -> tuple[Floats, Floats]:
    """Seconds ahead of UTC by the rule before a change and by the rule after it; elsewhere both alike."""
    grains, where = np.unique(local // _GRAIN, return_inverse=True)
    moments = [_moment(grain * _GRAIN) for grain in grains]
    before, after = (
        np.array(
            [(zone.utcoffset(each.replace(fold=fold)) or timedelta()).total_seconds() for each in moments]
        )
        for fold in (0, 1)
    )
    return before[where], after[where]
