"""The half of the filter's step that does not depend on the readings' values."""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Flags, Floats
from synth.jit import kernel
from synth.methods import gaussian
from synth.methods.start.gains import Widening, widening

_ROUNDING = 1e-15
"""The share of a variance that an update may get wrong. Adding it keeps a far too wide prior from
leaving the covariance indefinite, from which the filter might never recover."""


class Gains(NamedTuple):
    W: Floats
    """Lower triangular: z = W r has independent components of variance 1. Zero for missing readings."""
    G: Floats
    """(p, n): row i moves the next prediction per unit of z[i]."""
    following: Floats
    """The next prediction's error covariance, if this update is made."""
    start: Widening
    """This and the next two are in use while the start is being learnt."""
    plain: Floats
    """W as it would be from a known start."""
    spent: Flags
    """One flag: the readings tell of the state, and are not tested."""


class Spare(NamedTuple):
    """Working memory of `find_gains`."""

    P: Floats
    K: Floats
    A: Floats
    Q: Floats


def empty_gains(n: int, p: int) -> Gains:
    W, G, following, plain = map(np.zeros, ((p, p), (p, n), (n, n), (p, p)))
    return Gains(W, G, following, widening(n, p), plain, np.zeros(1, dtype=bool))


def spare(n: int, p: int) -> Spare:
    return Spare(*map(np.zeros, ((n, n), (n, p), (n, n), (n, n))))


@kernel
def find_gains(
    P: Floats,
    A: Floats,
    C: Floats,
    Q: Floats,
    R: Floats,
    S: Floats,
    y: Floats,
    fused: int,
    gains: Gains,
    room: Spare,
    work: gaussian.Scratch,
) -> None:
    """The gains for the prediction covariance P. Of `y` it only matters which readings are missing.

    The first `fused` readings update the filter. The others are only whitened, given those.
    """
    (p, n), W, K, updated = C.shape, gains.W, room.K, room.P
    gaussian.decorrelate(C, R, y, work)
    copy(P, updated)
    copy(P, gains.following)
    correlated = False
    for i in range(p):
        c = work.rows[i]
        variance = gaussian.spread(updated, c, work.noise[i], work)
        scale = 1 / math.sqrt(variance) if variance > 0 else 0.0
        # K r is how far the earlier readings have moved the estimate.
        for a in range(n):
            K[a, i] = 0.0
        for j in range(i + 1):
            surprise = work.unmix[i, j]
            for a in range(n):
                surprise -= c[a] * K[a, j]
            W[i, j] = surprise * scale
            for a in range(n):
                K[a, j] += work.Pc[a] * scale * W[i, j]
        for a in range(n):
            gains.G[i, a] = gaussian.dot(A[a], work.Pc) * scale + gaussian.dot(S[a], W[i])
            correlated |= S[a, i] != 0
        if variance > 0:
            gaussian.shrink(updated, c, work.noise[i], variance, 0.0, work)
            for a in range(n):
                updated[a, a] += _ROUNDING * n * abs(P[a, a])
        if i == fused - 1:
            copy(updated, gains.following)
    if correlated:
        copy(A, room.A)
        copy(Q, room.Q)
        gaussian.reveal_noise(room.A, room.Q, S, fused, K, work)
    gaussian.propagate(gains.following, room.A if correlated else A, room.Q if correlated else Q, work)


@kernel
def copy(source: Floats, target: Floats) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@kernel
def agree(P: Floats, other: Floats, negligible: Floats) -> bool:
    """Whether two covariances differ by rounding alone. `negligible` is a variance for each state."""
    for i in range(len(P)):
        for j in range(i + 1):
            size = (abs(P[i, i]) + negligible[i]) * (abs(P[j, j]) + negligible[j])
            if not (P[i, j] - other[i, j]) ** 2 <= 1e-26 * size:
                return False
    return True
