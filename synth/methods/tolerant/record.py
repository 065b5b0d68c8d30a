"""What a design with tolerances ships, and the arithmetic that it allows for."""

from itertools import pairwise

import numpy as np

from synth.arrays import Array, Floats, Record, added

OPERATION = 2.0**-23
"""The relative error of each of the runtime's operations, which covers float32."""
SLOWER = 2.0**-20
"""Added to the pole of a fading sum of positive terms, so that rounding cannot make it fade too fast."""
HEADROOM = 1 + 2.0**-11
"""The factor on a threshold that covers the rounding of its own sums."""
POLE_STEP = 2.0**-12
"""Poles are multiples of this, which float32 holds exactly."""


class Relation(Record):
    """A test on the window phi, whose entry i is signal `channels[i]` of [y; u], `lags[i]` samples ago.

    With each product passed through the filter 1 / (1 - pole / z), every healthy plant obeys

        |centre . phi| <= level + sum over j of |generators[j] . phi| + box . |phi| + transmission . eb

    After n samples in the filter, level = min(first (1 + ... + pole^(n-1)), steady (1 + pole^n)).
    Where the plant varies in time, the generators' magnitudes are taken before the filter.
    """

    lags: tuple[int, ...]
    channels: tuple[int, ...]
    centre: Array
    slope: Array
    """Added to the centre for each unit of the scheduling signal's place in its cell, from -1 to 1."""
    generators: Array
    box: Array
    transmission: Array
    """The weight of the bound on the transmission error at each lag. The last fades with the pole."""
    pole: float
    first: float
    steady: float
    group: int
    """The row of `Relations.ignored` that it belongs to."""
    cell: int
    lagging: Array | None = added()
    """With an input lag: the most that an input can add for each unit that it strays within a sample."""

    @property
    def span(self) -> int:
        return len(self.transmission) - 1

    @property
    def rows(self) -> Floats:
        """The centre above the generators."""
        return np.vstack([self.centre, self.generators.reshape(-1, len(self.centre))])

    @property
    def reach(self) -> Floats:
        """The largest magnitude of each coefficient in any healthy plant."""
        return np.asarray(np.abs(self.rows).sum(axis=0) + np.abs(self.slope) + self.box)

    @property
    def straying(self) -> Floats:
        """`lagging`, or zeros without it."""
        return np.zeros(len(self.lags)) if self.lagging is None else self.lagging


class Signals(Record):
    """The largest deviations from the operating point for which the sizes of faults are certain."""

    inputs: Array
    outputs: Array
    changes: Array
    """Of the outputs, from one sample to the next."""


class Relations(Record):
    tests: tuple[Relation, ...]
    ignored: tuple[tuple[int, ...], ...]
    """For each group of tests, the faults that cannot make it fire, counted from 0."""
    decoupled: tuple[int, ...]
    """The disturbances that every test ignores while they are held, counted from 0."""
    edges: Array
    """Where the scheduling signal's cells begin and end. Empty without such a signal."""
    largest_step: float
    """How far its readings can move in one sample."""
    varies: bool
    """Whether the plant may change from sample to sample."""
    input_lag: int
    relative: float
    absolute: float
    """While the node is silent, eb = relative |ybar| + absolute in the trigger's norm."""
    quantile: float
    """Standard deviations of the noise within the levels."""
    signals: Signals


def cells_of(edges: Floats) -> list[tuple[float, float] | None]:
    """A plant that is not scheduled has the one cell None."""
    return [*pairwise(edges.tolist())] if len(edges) else [None]
