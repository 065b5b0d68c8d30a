"""One step of a residual generator, for many runs."""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Model
from synth.jit import Extent, extents, kernel
from synth.methods.residuals.envelope import Start
from synth.methods.residuals.generator import Generator

_LARGEST = 1e100
"""Readings are cut off here, so that no square overflows."""

Sizes = tuple[Extent, ...]
"""The numbers of outputs, inputs, states of the generator, and rows of the residual."""


class Stepper(NamedTuple):
    matrix: Floats
    """[r; z+] from [ybar; u; z]."""
    signals: Floats
    """[ybar; u; z] of each run. A missing reading leaves the last one that came."""
    stepped: Floats
    """[r; z+] of the latest step, in whichever run that was."""
    wait: Integers
    """Samples for which each run stays suspended."""
    settle: int
    opening: Floats
    """The first z, from [ybar; u] of each of the samples that it is taken from."""
    samples: int
    taken: Integers
    """How many of those each run has had."""
    gathered: Floats
    """Their part of z."""
    restarts: bool
    """Whether a missing reading or a lost packet begins all that again."""


def stepper(
    model: Model, generator: Generator, start: Start | None, settle: int, runs: int, *, restarts: bool = False
) -> Stepper:
    generator = generator.fitted(model)
    matrix = generator.step_matrix()
    known, order, samples = sum(model.D.shape), len(generator.F), start.samples if start else 0
    first = np.append(np.zeros(known), np.zeros(order) if start else generator.T @ model.x0)
    return Stepper(
        matrix=matrix,
        signals=np.tile(first, (runs, 1)),
        stepped=np.empty(len(matrix)),
        wait=np.zeros(runs, np.int64),
        settle=settle,
        opening=start.gain.reshape(order, samples * known) if start else np.zeros((order, 0)),
        samples=samples,
        taken=np.zeros(runs, np.int64),
        gathered=np.zeros((runs, order)),
        restarts=restarts,
    )


def sizes_of(stepping: Stepper, y: Floats, u: Floats) -> Sizes:
    (runs, steps, p), m = y.shape, u.shape[2]
    order = stepping.matrix.shape[1] - p - m
    return extents(runs * steps, p, m, order, len(stepping.matrix) - order)


@kernel
def take_in(sizes: Sizes, s: Stepper, y: Floats, u: Floats, run: int, k: int) -> bool:
    """Fill in this step's ybar and u. Returns whether a reading is missing."""
    p, m, missing = len(sizes[0]), len(sizes[1]), False
    for i in range(p):
        if math.isnan(y[run, k, i]):
            missing = True
        else:
            s.signals[run, i] = min(max(y[run, k, i], -_LARGEST), _LARGEST)
    for i in range(m):
        s.signals[run, p + i] = u[min(run, len(u) - 1), k, i]
    s.wait[run] = s.settle + 1 if missing else max(s.wait[run] - 1, 0)
    return missing


@kernel
def is_starting(s: Stepper, broken: bool, run: int) -> bool:
    """Whether the state is still to be taken. `broken` is a missing reading or news of a lost packet."""
    if broken and (s.restarts or s.taken[run] < s.samples):
        s.taken[run] = 0
    return bool(s.taken[run] < s.samples)


@kernel
def gather(sizes: Sizes, s: Stepper, fresh: bool, missing: bool, run: int, k: int, residual: Floats) -> None:
    """In place of `step`, while the state is being taken. There is no residual yet."""
    known, order, taken = len(sizes[0]) + len(sizes[1]), len(sizes[2]), s.taken[run]
    for i in range(len(sizes[3])):
        residual[run, k, i] = s.stepped[i] = 0.0
    if missing or not (fresh or taken):
        return
    for i in range(order):
        value = s.gathered[run, i] if taken else 0.0
        for j in range(known):
            value += s.opening[i, taken * known + j] * s.signals[run, j]
        s.gathered[run, i] = value
    s.taken[run] += 1
    if s.taken[run] == s.samples:
        s.wait[run] = 0
        for i in range(order):
            s.signals[run, known + i] = s.gathered[run, i]


@kernel
def step(sizes: Sizes, s: Stepper, run: int, k: int, residual: Floats) -> None:
    known, order, rows = len(sizes[0]) + len(sizes[1]), len(sizes[2]), len(sizes[3])
    for i in range(rows + order):
        value = 0.0
        for j in range(known + order):
            value += s.matrix[i, j] * s.signals[run, j]
        s.stepped[i] = value
    for i in range(rows):
        residual[run, k, i] = s.stepped[i]
    for i in range(order):
        s.signals[run, known + i] = s.stepped[rows + i]
