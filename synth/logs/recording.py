"""A healthy log held in memory, to be played many times."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.logs.reading.reader import LABEL
from synth.logs.samples import Sampler, Samples, Steps, Stretch, block_steps

MOST_STEPS = 1_000_000
_NEIGHBOURS = 2


@dataclass(frozen=True)
class Recording:
    values: dict[str, Floats]
    """One entry for each step, with NaN for a missing reading."""
    starts: tuple[int, ...] = (0,)
    """The steps at which the log begins, or goes on after a long gap."""

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def head(self, steps: int) -> "Recording":
        values = {name: column[:steps] for name, column in self.values.items()}
        return Recording(values, tuple(start for start in self.starts if start < steps))

    def columns(self, names: Iterable[str]) -> Floats:
        return np.array([self.values[name] for name in names]).reshape(-1, len(self)).T

    def without_glitches(self, outputs: Iterable[str]) -> tuple["Recording", int]:
        """The log with its wild readings missing, and their number. One of them would swamp any fit."""
        wild = {name: _glitches(self.values[name]) for name in outputs}
        values = self.values | {name: np.where(wild[name], np.nan, self.values[name]) for name in wild}
        return Recording(values, self.starts), int(sum(map(np.sum, wild.values())))

    def samples(self, case: Case) -> Iterator[tuple[int, Samples]]:
        """Blocks of samples, each with the steps since the latest start."""
        sampler, most = Sampler(case), block_steps(case)
        for first, end in zip(self.starts, [*self.starts[1:], len(self)], strict=True):
            for start in range(first, end, most):
                values = {
                    name: column[start : min(start + most, end)] for name, column in self.values.items()
                }
                yield start - first, sampler.advance(Stretch(values, start == first))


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
