"""Readings that have times of their own, put on common steps as they stream in."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from synth.arrays import Floats, Integers
from synth.errors import InputError
from synth.logs.clock import going_back
from synth.logs.reading.reader import LABEL, LogReader, Rows

_OVERTAKING = 10
"""A message may come so many steps behind a later one of the same signal."""
_NOTED_SKEW = 0.2


class _Merging(ABC):
    """Keeps back the rows that later ones may yet bear on."""

    def __init__(self, reader: LogReader, dt: float, outputs: Collection[str], reach: float) -> None:
        self._reader, self._dt, self._outputs, self._reach = reader, dt, outputs, reach
        self._done = -math.inf
        """The time of the last step given out."""
        self._newest, self._disorder = -math.inf, 0.0
        self._latest = dict.fromkeys(reader.required, -math.inf)
        self._held: dict[str, float] = {}
        self._late = self._unstamped = 0

    @abstractmethod
    def _steps(self, rows: Rows) -> Floats:
        """The times of the steps that these sorted rows cover."""

    @abstractmethod
    def _values(self, name: str, times: Floats, readings: Floats, steps: Floats) -> Floats:
        """One signal at the steps, with NaN where it has no reading."""

    def merged(self, blocks: Iterable[Rows]) -> Iterator[Rows]:
        waiting: list[Rows] = []
        oldest = math.inf
        for block in blocks:
            if not len(block := self._admitted(block)):
                continue
            waiting.append(block)
            oldest = min(oldest, block.times.min())
            # In a table that is sorted by tag, the disorder spans the log, so all of it waits.
            if (settled := self._newest - self._disorder - self._reach) > oldest:
                rows = _in_order(waiting)
                yield from self._until(rows, settled)
                waiting = [self._still_needed(rows, settled)]
        if waiting:
            yield from self._until(_in_order(waiting), math.inf)
        if self._done == -math.inf:
            raise InputError("no row has both a time and a reading", remedy="Name other columns with --map.")
        for count, cause in (
            (self._unstamped, "have no time"),
            (self._late, "came after their step had passed"),
        ):
            if count:
                self._reader.notes.append(f"Rows left out because they {cause}: {count:,}.")

    def _still_needed(self, rows: Rows, settled: float) -> Rows:
        """The rows that bear on steps to come. Of the others, each signal's last reading is kept."""
        first = int(np.searchsorted(rows.times, settled - 2 * self._reach))
        for name, column in rows[:first].values.items():
            for reading in column[~np.isnan(column)][-1:]:
                self._held[name] = reading
        return rows[first:]

    def _admitted(self, rows: Rows) -> Rows:
        for name, latest in self._latest.items():
            where = np.flatnonzero(~np.isnan(rows.values[name] + rows.times))
            reached = np.maximum.accumulate(np.append(latest, rows.times[where]))
            behind, self._latest[name] = reached[1:] - rows.times[where], reached[-1]
            for i in np.flatnonzero(behind > _OVERTAKING * self._dt)[: int(name != LABEL)]:
                raise going_back(behind[i], f"{self._reader.place} {rows.places[where[i]]}")
        self._unstamped += int(np.isnan(rows.times).sum())
        self._late += int((rows.times < self._done).sum())
        if len(rows := rows[np.flatnonzero(rows.times >= self._done)]):
            newest = np.maximum(np.maximum.accumulate(rows.times), self._newest)
            self._newest, self._disorder = newest[-1], max(self._disorder, (newest - rows.times).max())
        return rows

    def _until(self, rows: Rows, settled: float) -> Iterator[Rows]:
        if not len(steps := self._steps(rows)):
            return
        values = {}
        for name, column in rows.values.items():
            times, readings = rows.times[~np.isnan(column)], column[~np.isnan(column)]
            values[name] = self._values(name, times, readings, steps) if len(times) else steps * np.nan
            if name not in self._outputs:
                held = np.append(self._held.get(name, 0 if name == LABEL else np.nan), readings)
                values[name] = np.where(
                    np.isnan(values[name]), held[np.searchsorted(times, steps)], values[name]
                )
        due = (steps > self._done) & (steps <= settled)
        # Inputs from before the first reading and after the last make no steps.
        read = np.sum(~np.isnan([values[name] for name in self._outputs]), axis=0)
        due &= (np.cumsum(read) > 0) | (self._done > -math.inf)
        due &= (np.cumsum(read[::-1])[::-1] > 0) | (settled < math.inf)
        if due.any():
            self._done, near = steps[due][-1], rows[_nearest(rows.times, steps[due])]
            yield Rows(
                {name: each[due] for name, each in values.items()}, steps[due], near.stamps, near.places
            )


class Gathering(_Merging):
    """Steps at the times of one signal, each with the others' nearest readings."""

    def __init__(self, reader: LogReader, dt: float, outputs: Collection[str], pace: str) -> None:
        super().__init__(reader, dt, outputs, reach=2 * dt)
        self._pace = pace
        self._skews = {name: np.zeros(2) for name in outputs}
        """For each output, the sum of its readings' distances from their steps, and their number."""

    def merged(self, blocks: Iterable[Rows]) -> Iterator[Rows]:
        yield from super().merged(blocks)
        for name, (total, count) in self._skews.items():
            if total > _NOTED_SKEW * self._dt * count:
                self._reader.notes.append(
                    f"The readings of {self._reader.headers[name]!r} are moved by {total / count:.2g} s"
                    " on average to meet the samples, which can cause alarms where they change fast."
                )

    def _steps(self, rows: Rows) -> Floats:
        paced = np.unique(rows.times[~np.isnan(rows.values[self._pace])])
        if self._done > -math.inf:
            paced = np.union1d(paced, self._done)
        paced = paced if len(paced) else rows.times[:1]
        # Where that signal is silent, the others go on in whole steps from its last reading.
        times = rows.times[
            ~np.isnan([rows.values[name] for name in self._reader.required if name != LABEL]).all(axis=0)
        ]
        anchors = paced[np.maximum(np.searchsorted(paced, times, side="right") - 1, 0)]
        others = np.unique(anchors + self._dt * np.round((times - anchors) / self._dt))
        apart = np.abs(others - paced[_nearest(paced, others)]) > 0.6 * self._dt
        return np.union1d(paced, np.round(others[apart], 9))

    def _values(self, name: str, times: Floats, readings: Floats, steps: Floats) -> Floats:
        homes = _nearest(steps, times)
        distances = np.abs(times - steps[homes])
        # Of several readings the nearest counts, and of equally near ones the last.
        order = np.lexsort((-np.arange(len(times)), distances, homes))
        best = order[np.diff(homes[order], prepend=-1) > 0]
        best = best[distances[best] < self._dt]
        values = np.full(len(steps), np.nan)
        values[homes[best]] = readings[best]
        if name in self._skews:
            self._skews[name] += distances[best].sum(), len(best)
        return values


class Resampling(_Merging):
    """Even steps, with straight lines between readings that are at most `reach` apart."""

    _origin = math.nan

    def _steps(self, rows: Rows) -> Floats:
        if math.isnan(self._origin):
            self._origin = rows.times[0]
        counts = (rows.times - self._origin) / self._dt
        cuts = np.flatnonzero(np.diff(rows.times) > self._reach)
        spans = zip(counts[np.append(0, cuts + 1)], counts[np.append(cuts, -1)], strict=True)
        whole = [np.arange(math.ceil(first - 1e-6), math.floor(last + 1e-6) + 1) for first, last in spans]
        return np.round(self._origin + self._dt * np.concatenate(whole), 9)

    def _values(self, name: str, times: Floats, readings: Floats, steps: Floats) -> Floats:
        near = _nearest(times, steps)
        alone = np.where(np.abs(times[near] - steps) <= self._dt / 2, readings[near], np.nan)
        if name == LABEL or name not in self._reader.required:
            return alone
        around, after = np.concatenate([[-np.inf], times, [np.inf]]), np.searchsorted(times, steps)
        bridged = around[after + 1] - around[after] <= self._reach
        return np.where(bridged, np.interp(steps, times, readings), alone)


def untied(blocks: Iterable[Rows], names: Sequence[str], dt: float, tick: float) -> Iterator[Rows]:
    """Under stamps so coarse that they repeat, a signal that comes again starts the next step."""
    waiting: list[Rows] = []
    for block in blocks:
        rows = Rows.joined([*waiting, block])
        last = int(np.append(0, np.flatnonzero(np.diff(rows.times)) + 1)[-1])
        waiting = [rows[last:]]
        if last:
            yield _spread(rows[:last], names, dt, tick)
    yield from (_spread(rows, names, dt, tick) for rows in waiting)


def _spread(rows: Rows, names: Sequence[str], dt: float, tick: float) -> Rows:
    starts = np.diff(rows.times, prepend=np.nan) != 0
    first, group = np.flatnonzero(starts), np.cumsum(starts) - 1
    filled = ~np.isnan([rows.values[name] for name in names])
    counts = np.cumsum(filled, axis=1)
    repeats = np.maximum((counts - (counts - filled)[:, first[group]]).max(axis=0) - 1, 0)
    spacing = np.minimum(dt, tick / (np.maximum.reduceat(repeats, first) + 1))
    return replace(rows, seconds=np.round(rows.times + repeats * spacing[group], 9))


def _in_order(blocks: Sequence[Rows]) -> Rows:
    rows = Rows.joined(blocks)
    return rows[np.argsort(rows.times, kind="stable")]


def _nearest(ordered: Floats, times: Floats) -> Integers:
    """The index of the nearest of the ordered times; halfway between two, of the earlier."""
    return np.searchsorted(ordered[:-1] + np.diff(ordered) * (0.5 + 1e-6), times)
