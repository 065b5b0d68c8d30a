"""One step of a residual generator, for many runs."""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Model
from synth.jit import Extent, extents, kernel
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


def stepper(model: Model, generator: Generator, settle: int, runs: int) -> Stepper:
    generator = generator.fitted(model)
    matrix = generator.step_matrix()
    first = np.append(np.zeros(sum(model.D.shape)), generator.T @ model.x0)
    return Stepper(matrix, np.tile(first, (runs, 1)), np.empty(len(matrix)), np.zeros(runs, np.int64), settle)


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
