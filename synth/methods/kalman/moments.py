"""The model that the filter sees, in which disturbances and uncertain entries have become noise."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.schedule import schedule
from synth.jit import kernel, seldom_kernel
from synth.methods import gaussian
from synth.methods.kalman.gains import copy
from synth.methods.kalman.memory import Room
from synth.methods.kalman.settings import Parameters, output_order
from synth.network.messages import Known

_STRETCH_ENTRIES = 2**17
"""About how many entries of a varying plant's matrices are held at once, so that they stay in the cache."""


class Plant(NamedTuple):
    """Stacks with one matrix per step, or one for all. The outputs are in `output_order`."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    Bf: Floats
    Df: Floats
    Q: Floats
    R: Floats
    S: Floats
    Sigma_A: Floats = np.zeros((1, 0, 0))
    """The covariances of uncertain entries, which Q and R do not include. Empty without [uncertainty]."""
    Sigma_B: Floats = np.zeros((1, 0, 0))
    Sigma_C: Floats = np.zeros((1, 0, 0))


def is_constant(case: Case) -> bool:
    return not case.varying and not case.tables.uncertainty


class Moments:
    """The plant and the covariances of its noise, block by block."""

    def __init__(self, case: Case, parameters: Parameters) -> None:
        self._case, self._parameters = case, parameters
        self._plant: Plant | None = None

    def stretches(self, known: Known) -> Iterator[tuple[int, Plant, Floats]]:
        """A block in parts of bounded memory: each one's first index, plant and inputs."""
        states, steps = len(self._case.model.A), known.steps
        entries = states ** (4 if self._case.tables.uncertainty else 2)
        length = max(steps if is_constant(self._case) else _STRETCH_ENTRIES // max(entries, 16), 64)
        for first in range(0, steps, length):
            part = slice(first, first + length)
            signals = {name: values[part] for name, values in known.signals.items()}
            u = np.ascontiguousarray(known.inputs[:, part])
            yield first, self.advance(Known(known.start + first, u, signals)), u

    def advance(self, known: Known) -> Plant:
        if self._plant is None or not is_constant(self._case):
            self._plant = self._next_block(known)
        return self._plant

    def _next_block(self, known: Known) -> Plant:
        case, parameters, steps = self._case, self._parameters, known.steps
        given = schedule(case, known.start, steps, known.signals)
        Q, R, S = given.Q, given.R, given.S
        if case.model.bound.size:
            Q, R, S = gaussian.with_disturbance(Q, R, S, given.Bd, given.Dd, case.model.bound)
        Q, R = Q + np.diag(parameters.state_floor), R + np.diag(parameters.floor)
        order, fused = output_order(case)
        C, D, Df, Sigma_C = given.C, given.D, given.Df, given.Sigma_C
        if fused < len(order):
            C, D, Df, R, S = C[:, order], D[:, order], Df[:, order], R[:, order][..., order], S[..., order]
            entries = np.arange(Sigma_C.shape[1]).reshape(len(order), -1)[order].ravel()
            Sigma_C = Sigma_C[:, entries][..., entries]
        stacks = (given.A, given.B, C, D, given.Bf, Df, Q, R, S, given.Sigma_A, given.Sigma_B, Sigma_C)
        return Plant(*map(np.ascontiguousarray, stacks))


@kernel
def now(stack: Floats, k: int) -> int:
    """Where a stack holds the matrix of step k."""
    return min(k, len(stack) - 1)


@kernel
def find_noise(plant: Plant, k: int, u: Floats, mean: Floats, covariance: Floats, room: Room) -> None:
    """Fill `room.Q` and `room.R` with the noise, and what the errors of A, B and C make of x and u."""
    Q, R = room.Q, room.R
    copy(plant.Q[now(plant.Q, k)], Q)
    copy(plant.R[now(plant.R, k)], R)
    if not len(mean):
        return
    _add_product(plant.Sigma_A[now(plant.Sigma_A, k)], mean, covariance, Q)
    _add_product(plant.Sigma_B[now(plant.Sigma_B, k)], u, covariance[:0], Q)
    _add_product(plant.Sigma_C[now(plant.Sigma_C, k)], mean, covariance, R)


@seldom_kernel
def move_moments(plant: Plant, k: int, u: Floats, mean: Floats, covariance: Floats, room: Room) -> None:
    """After `find_noise`: the healthy state's mean and covariance at the next step."""
    A, B = plant.A[now(plant.A, k)], plant.B[now(plant.B, k)]
    for i in range(len(mean)):
        room.drive[i] = gaussian.dot(B[i], u)
    gaussian.predict(mean, covariance, A, room.drive, room.Q, room.work)
    _forget_overflow(mean, covariance)


@kernel
def _forget_overflow(mean: Floats, covariance: Floats) -> None:
    """An unstable A or a wild input must not leave NaN in every later Q and R."""
    size = 0.0
    for i in range(len(mean)):
        size += mean[i] ** 2 + covariance[i, i]
    for i in range(0 if math.isfinite(size) else len(mean)):
        mean[i] = 0.0
        for j in range(len(mean)):
            covariance[i, j] = 0.0


@seldom_kernel
def _add_product(Sigma: Floats, mean: Floats, covariance: Floats, total: Floats) -> None:
    """total += E[M x x' M'], where M's entries, row by row, have zero mean and the covariance Sigma.

    An x that is known has an empty `covariance`.
    """
    columns = len(mean)
    for i in range(len(total)):
        for j in range(i + 1):
            entry = total[i, j]
            for a in range(columns):
                for b in range(columns):
                    weight = Sigma[i * columns + a, j * columns + b]
                    if weight != 0:
                        entry += weight * mean[a] * mean[b]
                        if len(covariance):
                            entry += weight * covariance[a, b]
            total[i, j] = total[j, i] = entry
