"""The first samples of a filter that is not linear: the Tobit filter, and the IMM.

A linear filter takes the readings in its place, until the state is known well enough to be handed over.
"""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, Integers
from synth.jit import kernel
from synth.methods.gaussian import Scratch, correct, dot, predict, scratch, spread
from synth.methods.overload import OVERLOAD
from synth.methods.start.prior import condition, is_within, limits, multiply

KNOWN_ENOUGH = 2e-4
"""The share of U0 that is handed over. Single precision can still hold that beside the noise."""
FORGOTTEN = 2e-7
"""The same for a test of the plain residual, which would feel any more."""

OVER, LEARNING, UNCONFIRMED = range(3)
"""The last: the state was handed over during a silence, which may yet turn out to have hidden a loss."""


class Opening(NamedTuple):
    A: Floats
    C: Floats
    Q: Floats
    r: Floats
    x0: Floats
    P0: Floats
    U0: Floats
    limit: Floats
    phase: Integers
    """This and the next three have a row for each run."""
    x: Floats
    P: Floats
    U: Floats
    seen: Floats
    """Working memory, as are the rest."""
    shared: Floats
    work: Scratch


def padded(U0: Floats, states: int) -> Floats:
    """For a filter with further states, which do not depend on the plant's start."""
    return np.pad(U0, (0, states - len(U0)))


def opening(
    system: tuple[Floats, Floats, Floats, Floats],
    x0: Floats,
    P0: Floats,
    U0: Floats | None,
    runs: int,
    share: float = KNOWN_ENOUGH,
) -> Opening:
    """For the system (A, C, Q, r). Without U0 it is over from the start."""
    n, phase = len(x0), np.full(runs, OVER if U0 is None else LEARNING)
    U0, rows = (np.zeros((n, n)), 0) if U0 is None else (padded(U0, n), runs)
    x, P, U = (np.repeat(first[None], rows, axis=0) for first in (x0, P0, U0))
    room = np.zeros((1, n)), np.zeros(n), scratch(n, 0)
    return Opening(*system, x0, P0, U0, limits(U0, share), phase, x, P, U, *room)


@kernel
def is_learning(opening: Opening, run: int, arrived: bool, misled: bool) -> bool:
    """Call before each sample. `misled`: its packet shows that the silence before it hid a lost one."""
    if opening.phase[run] != OVER and misled:
        opening.phase[run] = LEARNING
        for i in range(len(opening.x0)):
            opening.x[run, i] = opening.x0[i]
            for j in range(len(opening.x0)):
                opening.P[run, i, j], opening.U[run, i, j] = opening.P0[i, j], opening.U0[i, j]
    elif opening.phase[run] == UNCONFIRMED and arrived:
        opening.phase[run] = OVER
    return bool(opening.phase[run] == LEARNING)


@kernel
def is_wild(opening: Opening, y: Floats, h: int) -> bool:
    """An overloaded reading goes to the detector's own filter, which raises the alarm for it."""
    return bool(abs(y[h]) > OVERLOAD * math.sqrt(spread(opening.Q, opening.C[h], opening.r[h], opening.work)))


@kernel
def learn(opening: Opening, run: int, h: int, low: float, high: float) -> None:
    """Take in that output h, less D u, lies in this interval. One with an open end tells nothing yet."""
    if not math.isfinite(high - low):
        return
    x, P, U, c, work = opening.x[run], opening.P[run], opening.U[run], opening.C[h], opening.work
    noise, surprise = opening.r[h] + ((high - low) / 2) ** 2, (low + high) / 2 - dot(c, x)
    variance, m = spread(P, c, noise, work), opening.seen[0]
    deviation = math.sqrt(variance)
    multiply(opening.C[h : h + 1], U, opening.seen)
    for j in range(len(x)):
        for i in range(len(x)):
            U[i, j] -= work.Pc[i] / variance * m[j]
        m[j] /= deviation
    widened = condition(U, m, opening.shared)
    for i in range(len(x)):
        x[i] += opening.shared[i] / widened * surprise / deviation
    correct(x, P, c, noise, variance, surprise / variance, 0.0, work)


@kernel
def move_on(opening: Opening, run: int, Bu: Floats, silent: bool) -> None:
    """Predict. The detector's filter then takes over `x` and `P`, which is complete once U is small."""
    P, U, moved = opening.P[run], opening.U[run], opening.work.matrix
    predict(opening.x[run], P, opening.A, Bu, opening.Q, opening.work)
    multiply(opening.A, U, moved)
    known = is_within(moved, opening.limit)
    for i in range(len(P)):
        for j in range(len(P)):
            U[i, j] = moved[i, j]
            if known:
                P[i, j] += dot(moved[i], moved[j])
    if known:
        opening.phase[run] = UNCONFIRMED if silent else OVER


@kernel
def hand_over(opening: Opening, run: int, x: Floats, P: Floats) -> None:
    for i in range(len(x)):
        x[i] = opening.x[run, i]
        for j in range(len(x)):
            P[i, j] = opening.P[run, i, j]
