"""A linear filter's gains, made optimal for a start that is not known."""

import math
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.jit import seldom_kernel
from synth.methods.start.prior import FADED, condition, is_within, limits, multiply

SPENT = 1e4
"""A reading whose variance the start raises this many times tells of the state, and nothing of a fault."""


class Widening(NamedTuple):
    """Working memory of `widen`."""

    rows: Floats
    """(p + n, n): what s adds to each whitened innovation, and then the next step's U."""
    shared: Floats


def widening(n: int, p: int) -> Widening:
    return Widening(np.zeros((p + n, n)), np.zeros(p + n))


@seldom_kernel
def widen(U: Floats, A: Floats, C: Floats, W: Floats, G: Floats, fused: int, room: Widening) -> bool:
    """Change the gains of z = W r and x+ = A x + G' z, so that z is white in spite of the error U s.

    Readings after the first `fused` go on to move the state only by what they tell of s.
    Returns whether a reading is spent.
    """
    (p, n), rows, shared, spent = C.shape, room.rows, room.shared, False
    multiply(C, U, rows[:p])
    multiply(A, U, rows[p:])
    for i in range(p - 1, -1, -1):
        for column in range(n):
            total = 0.0
            for j in range(i + 1):
                total += W[i, j] * rows[j, column]
            rows[i, column] = total
        for a in range(n):
            G[i, a] *= i < fused
            for column in range(n):
                rows[p + a, column] -= G[i, a] * rows[i, column]
    for i in range(p):
        variance = condition(rows[i + 1 :], rows[i], shared[i + 1 :])
        deviation = math.sqrt(variance)
        spent |= variance > SPENT
        for a in range(n):
            moved = shared[p + a]
            for j in range(i + 1, p):
                moved += G[j, a] * shared[j]
            G[i, a] = G[i, a] * deviation + moved / deviation
        for column in range(i + 1):
            for j in range(i + 1, p):
                W[j, column] -= shared[j] / variance * W[i, column]
            W[i, column] /= deviation
    return spent


class Lesson(NamedTuple):
    """One step's gains."""

    W: Floats
    G: Floats
    spent: bool


def lessons(U0: Floats, A: Floats, C: Floats, G: Floats, fused: int | None = None) -> Iterator[Lesson]:
    """The gains of a steady filter whose innovation C e is white, step by step until its start has faded."""
    (p, n), U, limit = C.shape, U0.copy(), limits(U0, FADED)
    room, A, C = widening(n, p), np.ascontiguousarray(A), np.ascontiguousarray(C)
    while not is_within(U, limit):
        whitening, gain = np.eye(p), G.copy()
        yield Lesson(whitening, gain, widen(U, A, C, whitening, gain, p if fused is None else fused, room))
        U[:] = room.rows[p:]


def learning_time(steps: Iterator[Lesson]) -> int:
    """How many samples the start spends if no reading is missing."""
    return sum(1 for _ in takewhile(lambda lesson: lesson.spent, steps))
