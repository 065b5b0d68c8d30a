"""A healthy log held in memory, to be played many times."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.logs.reading.reader import LABEL
from synth.logs.samples import Sampler, Samples, Steps, Stretch, block_steps

MOST_STEPS = 1_000_000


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

    def samples(self, case: Case) -> Iterator[tuple[int, Samples]]:
        """Blocks of samples, each with the steps since the latest start."""
        sampler, most = Sampler(case), block_steps(case)
        for first, end in zip(self.starts, [*self.starts[1:], len(self)], strict=True):
            for start in range(first, end, most):
                values = {
                    name: column[start : min(start + most, end)] for name, column in self.values.items()
                }
                yield start - first, sampler.advance(Stretch(values, start == first))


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
