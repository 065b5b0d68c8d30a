"""A healthy log held in memory, to be played many times."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.logs.reading.reader import LABEL
from synth.logs.samples import Sampler, Samples, Steps, Stretch, block_steps
from synth.network.turns import Turns

MOST_STEPS = 1_000_000
_NEIGHBOURS = 2

Ranges = dict[str, tuple[float, float]]
"""The least and the largest value of each signal."""


@dataclass(frozen=True)
class Recording:
    values: dict[str, Floats]
    """One entry for each step, with NaN for a missing reading."""
    starts: tuple[int, ...] = (0,)
    """The steps at which the log begins, or goes on after a long gap."""

    def __len__(self) -> int:
        return len(next(iter(self.values.values()), ()))

    def head(self, steps: int) -> "Recording":
        values = {name: column[:steps] for name, column in self.values.items()}
        return Recording(values, tuple(start for start in self.starts if start < steps))

    def stretches(self) -> list[slice]:
        """The parts that no long gap cuts."""
        return [slice(*span) for span in zip(self.starts, [*self.starts[1:], len(self)], strict=True)]

    def sampled(self, steps: int) -> Flags:
        """About so many steps: the beginning of each stretch, so that no log of several is left out."""
        kept = np.zeros(len(self), dtype=bool)
        for stretch in self.stretches():
            kept[stretch][: -(-(stretch.stop - stretch.start) * steps // len(self))] = True
        return kept

    def rows(self, kept: Flags) -> "Recording":
        """The steps that `sampled` has chosen."""
        starts = (np.cumsum(kept) - 1)[list(self.starts)]
        return Recording({name: column[kept] for name, column in self.values.items()}, tuple(starts.tolist()))

    def delayed(self, delays: Mapping[str, int], outputs: Iterable[str]) -> "Recording":
        """With inputs so many steps later, and no readings that answer inputs from before the log."""
        steps, first = np.arange(len(self)), np.repeat(self.starts, np.diff([*self.starts, len(self)]))
        late = {name: self.values[name][np.maximum(steps - delay, first)] for name, delay in delays.items()}
        early = steps - first < max(delays.values(), default=0)
        readings = {name: np.where(early, np.nan, self.values[name]) for name in outputs}
        return Recording(self.values | late | readings, self.starts)

    def ranges(self, names: Iterable[str], known: Ranges | None = None) -> Ranges:
        """What these columns cover, together with what is `known` of them."""
        columns = {name: np.append(self.values[name], (known or {}).get(name, ())) for name in names}
        return {name: (float(np.nanmin(each)), float(np.nanmax(each))) for name, each in columns.items()}

    def columns(self, names: Iterable[str]) -> Floats:
        return np.array([self.values[name] for name in names]).reshape(-1, len(self)).T

    def with_turns(self, case: Case) -> "Recording":
        """The log with the turns of its wrapping outputs counted, however many they are."""
        if not (period := case.tables.plant.period):
            return self
        outputs = case.model.outputs
        counted = Turns(case, 1).count(self.columns(outputs)[None], most=np.inf)[0][0]
        return Recording(
            self.values | {name: counted[:, outputs.index(name)] for name in period}, self.starts
        )

    def without(self, names: Container[str]) -> "Recording":
        return Recording({name: each for name, each in self.values.items() if name not in names}, self.starts)

    def without_glitches(self, outputs: Iterable[str]) -> tuple["Recording", int]:
        """The log with its wild readings missing, and their number. One of them would swamp any fit."""
        wild = {name: _glitches(self.values[name]) for name in outputs}
        values = self.values | {name: np.where(wild[name], np.nan, self.values[name]) for name in wild}
        return Recording(values, self.starts), int(sum(map(np.sum, wild.values())))

    def samples(self, case: Case) -> Iterator[tuple[int, Samples]]:
        """Blocks of samples, each with the steps since the latest start."""
        sampler, most = Sampler(case), block_steps(case)
        for first, end in ((stretch.start, stretch.stop) for stretch in self.stretches()):
            for start in range(first, end, most):
                values = {
                    name: column[start : min(start + most, end)] for name, column in self.values.items()
                }
                yield start - first, sampler.advance(Stretch(values, start == first))


def joined(logs: Sequence[Recording]) -> Recording:
    """One after the other, each starting afresh. The columns are matched by their place."""
    ends = np.cumsum([0, *map(len, logs)]).tolist()
    columns = zip(logs[0].values, *(log.values.values() for log in logs), strict=True)
    starts = tuple(end + start for end, log in zip(ends, logs, strict=False) for start in log.starts)
    return Recording({name: np.concatenate(parts) for name, *parts in columns}, starts)


def varies(readings: Floats) -> bool:
    return bool(np.fmax.reduce(readings) > np.fmin.reduce(readings))


def bridged(signals: Floats) -> Floats:
    """With missing readings interpolated."""
    steps = np.arange(len(signals))
    return np.column_stack(
        [np.interp(steps, steps[~np.isnan(column)], column[~np.isnan(column)]) for column in signals.T]
    )


def _glitches(column: Floats) -> Flags:
    """One or two readings in a row that leave their neighbours by far more than the signal ever moves."""
    present, wild = ~np.isnan(column), np.zeros(len(column), dtype=bool)
    if len(y := column[present]) > 2 * _NEIGHBOURS + 1:
        around = sliding_window_view(np.pad(y, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
        level = np.median(around, axis=1)
        large_step = np.quantile(np.abs(np.diff(y)), 0.98, method="lower")
        # A sensor that mostly rests on one value has no usual step to compare with.
        wild[present] = (np.abs(y - level) > max(10 * large_step, np.ptp(level) / 2)) & (large_step > 0)
    return wild


def glitch_warning(count: int) -> str:
    return f"Wild readings left out as glitches: {count:,}. The detector will alarm on their like."


def record(blocks: Iterable[Steps], notes: list[str]) -> Recording:
    kept: list[Stretch] = []
    starts, steps = [], 0
    for block in blocks:
        if steps < MOST_STEPS:
            kept.append(Stretch(block.values, block.fresh))
            starts += [steps] * block.fresh
        steps += len(block)
    if steps > MOST_STEPS:
        notes.append(f"Only the first {MOST_STEPS:,} of {steps:,} samples are used.")
    values = {name: np.concatenate([block.values[name] for block in kept]) for name in kept[0].values}
    if faulty := np.count_nonzero(np.nan_to_num(values.pop(LABEL, np.zeros(1)))):
        notes.append(
            f"The label marks {faulty:,} rows as faulty, yet all are taken as healthy: cut them out."
        )
    return Recording(values, tuple(starts)).head(MOST_STEPS)
