"""Telling from its first rows how a log is laid out in time."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from synth.arrays import Floats
from synth.logs.clock import fits_steps, is_uneven, matches_step, resolution, sample_time, typical_step
from synth.logs.reading.reader import LABEL, LogReader, Rows
from synth.logs.timing.merging import Gathering, Resampling, untied

_ENOUGH = 10
"""Readings of one signal from which to judge its rate."""
_LONGEST_WAIT = 100
_COARSEST, _FINEST = 2.5, 0.02
"""Uneven steps are resampled if they are typically between these multiples of the sample time."""


@dataclass(frozen=True)
class _Head:
    """A log's first rows."""

    rows: Rows
    names: Sequence[str]
    outputs: Sequence[str]

    @classmethod
    def of(cls, blocks: Sequence[Rows], reader: LogReader, known: Collection[str]) -> "_Head":
        names = [name for name in reader.required if name != LABEL]
        return cls(Rows.joined(blocks), names, [name for name in names if name not in known] or names)

    def intervals(self, name: str | None = None) -> Floats:
        """Between the rows, or between the readings of one signal."""
        times = self.rows.times if name is None else self.rows.times[~np.isnan(self.rows.values[name])]
        return np.diff(np.sort(times[~np.isnan(times)]))

    def fastest(self) -> str:
        return min(self.outputs, key=lambda name: sample_time(self.intervals(name))[0] or np.inf)

    def pace(self, dt: float) -> str | None:
        """The signal that comes once in each step, if possible an output."""
        names = [*self.outputs, *self.names]
        return next((name for name in names if matches_step(self.intervals(name), dt)), None)

    def has_messages(self, dt: float) -> bool:
        """Whether rows come within one step of each other, with different signals."""
        if self.rows.scattered:
            return True
        filled = ~np.isnan([self.rows.values[name] for name in self.names])
        apart = np.abs(np.diff(self.rows.times)) / dt
        others = ~(filled[:, 1:] & filled[:, :-1]).any(axis=0)
        if not others.any() or (matches_step(self.intervals(), dt) and not self.pace(dt)):
            return False
        if resolution(self.intervals(self.fastest())):
            return bool(np.mean(others & (apart < 0.6)) > 0.6)  # Under coarse stamps all rows are close.
        return bool(np.mean(others & (apart < 0.6)) > 0.3 or np.mean(others & (apart < 0.25)) > 0.005)


def own_intervals(blocks: Sequence[Rows], reader: LogReader, known: Collection[str]) -> Floats:
    """The intervals from which the log's sample time follows."""
    head = _Head.of(blocks, reader, known)
    intervals = head.intervals(head.fastest())
    if not (intervals.any() and head.has_messages(sample_time(intervals)[0])):
        intervals = np.abs(np.diff(head.rows.times[~np.isnan(head.rows.times)]))
    if is_uneven(intervals) and not fits_steps(intervals, sample_time(intervals)[0]):
        return np.array([float(f"{typical_step(intervals):.2g}")])
    return intervals


def one_row_a_sample(
    blocks: Iterable[Rows], reader: LogReader, dt: float, known: Collection[str]
) -> Iterator[Rows]:
    """The rows as they are, unless they are messages, uneven or newest first."""
    blocks = iter(blocks)
    first = _enough_to_judge(blocks, reader, dt)
    if not first or first[0].seconds is None:
        return chain(first, blocks)
    head = _Head.of(first, reader, known)
    changes = np.diff(head.rows.times)
    if not (changes > 0).any() and (changes < 0).sum() > 1:
        _announce(reader, "The newest row comes first, so the log is read from its end.")
        rows = Rows.joined([head.rows, *blocks])[::-1]
        start = 0.0 if rows.stamps is None else np.nanmin(rows.times)
        head = replace(head, rows=replace(rows, seconds=rows.times - start))
    return _arranged(head, chain([head.rows], blocks), reader, dt)


def _enough_to_judge(blocks: Iterator[Rows], reader: LogReader, dt: float) -> list[Rows]:
    """Ordinary rows are not kept back, as someone may be waiting at a pipe for their answers."""
    first: list[Rows] = []
    counts = np.zeros(1, dtype=int)
    for block in blocks:
        first.append(block)
        if block.seconds is None:
            break
        filled = ~np.isnan([block.values[name] for name in reader.required if name != LABEL])
        counts = counts + filled.sum(axis=1)
        if block.scattered:
            if counts.all() and counts.max() >= _ENOUGH:
                break
        elif filled[:, 0].all() or counts.max() >= _ENOUGH or len(first) > _LONGEST_WAIT or _apart(first, dt):
            break
    return first


def _apart(blocks: Sequence[Rows], dt: float) -> bool:
    intervals = np.diff(Rows.joined(blocks).times)
    return bool(len(intervals) and (intervals > 0.75 * dt).all())


def _announce(reader: LogReader, note: str) -> None:
    reader.rearranged = True
    reader.notes.append(note)


def _arranged(head: _Head, blocks: Iterator[Rows], reader: LogReader, dt: float) -> Iterator[Rows]:
    messages = head.has_messages(dt)
    pace = (head.pace(dt) or head.fastest()) if messages else None
    intervals = head.intervals(pace) if messages else np.diff(head.rows.times[~np.isnan(head.rows.times)])
    if is_uneven(intervals) and not fits_steps(intervals, dt) and reader.timed:
        typical = typical_step(intervals)
        if _FINEST < typical / dt < _COARSEST:
            low, high = np.quantile(intervals, [0.1, 0.9])
            _announce(
                reader,
                f"The steps are uneven, mostly {low:.3g} to {high:.3g} s, so the log is interpolated to steps"
                f" of {dt:.4g} s. That smooths its noise.",
            )
            return Resampling(reader, dt, head.outputs, reach=4 * max(typical, dt)).merged(blocks)
    if not pace:
        return blocks
    # At another rate than the design's, the log keeps its own, for the clock to refuse.
    fits = matches_step(intervals, dt) or matches_step(np.diff(np.unique(head.rows.times)), dt)
    step = dt if fits else sample_time(intervals)[0] or dt
    _announce(reader, f"The signals come apart, and are gathered at the times of {reader.headers[pace]!r}.")
    if tick := resolution(intervals):
        blocks = untied(blocks, head.names, step, tick)
    merged = Gathering(reader, step, head.outputs, pace).merged(blocks)
    return merged if reader.timed else (replace(rows, seconds=None, stamps=None) for rows in merged)
