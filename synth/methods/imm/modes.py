"""The bank of filters, and the steps of its cycle.

Each filter's state ends with the amplitude of its mode's fault. Mode i has the fault
i % (faults + 1), counted from 1 with 0 for none, and the modes with working sensors come first.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from synth.arrays import Flags, Floats, Integers
from synth.jit import kernel
from synth.methods.gaussian import Scratch, dot, predict, spread
from synth.methods.imm.parameters import Parameters
from synth.methods.intervals import observe
from synth.methods.outliers import is_absurd, misses

NEGLIGIBLE = 1e-30
"""A mode less probable than this is dropped, until the chains lead to it again."""

_ALIVE = 10.0
"""A reading so many deviations from a dead sensor's rules a dropout out, however ill the other modes fit."""


class Modes(NamedTuple):
    """The constants of the bank. All but `A`, `Q` and `r` have a row for each mode."""

    A: Floats
    Q: Floats
    r: Floats
    H: Floats
    Bf: Floats
    direct: Flags
    """The fault shows in the outputs at once, so the mode stands for f(k). Otherwise for f(k - 1)."""
    Pi: Floats
    lineage: Integers
    """Modes pass their amplitude on only to those with the same number here."""
    fresh_variance: Floats
    drift_variance: Floats


class Bank(NamedTuple):
    x: Floats
    P: Floats
    mu: Floats


def modes_of(parameters: Parameters, states: int, *, reset: bool) -> Modes:
    """`states` counts the plant's own states, which are what a dropout hides."""
    C, sensors, faults = parameters.C, len(parameters.Pi_delta), len(parameters.s_f)
    Bf, Df = np.pad(parameters.Bf.T, ((1, 0), (0, 1))), np.pad(parameters.Df.T, ((1, 0), (0, 0)))
    seen = [C, C * (np.arange(C.shape[1]) >= states)][:sensors]
    # The healthy mode's amplitude acts on nothing. It matters only where it is passed on.
    variances = [np.r_[v.sum() / max(faults, 1), v] for v in (parameters.s_f**2, parameters.q_f)]
    return Modes(
        A=block_diag(parameters.A, 1.0),
        Q=block_diag(parameters.Q, 0.0),
        r=parameters.r,
        H=np.array([np.column_stack([rows, column]) for rows in seen for column in Df]),
        Bf=np.tile(Bf, (sensors, 1)).copy(),
        direct=np.tile(Df.any(axis=1), sensors),
        Pi=np.kron(parameters.Pi_delta, parameters.Pi_f),
        lineage=np.tile(np.arange(faults + 1) * reset, sensors),
        fresh_variance=np.tile(variances[0], sensors),
        drift_variance=np.tile(variances[1], sensors),
    )


def first_bank(parameters: Parameters, modes: Modes, *copies: int) -> Bank:
    """The bank before the first sample, repeated along leading axes of these lengths."""
    count = len(modes.Pi)
    x = np.tile(np.r_[parameters.x0, 0.0], (count, 1))
    P = np.array([block_diag(parameters.P0, variance) for variance in modes.fresh_variance])
    mu = np.pad(parameters.mu_f, (0, count - len(parameters.mu_f)))
    return Bank(*(np.tile(part, copies + (1,) * part.ndim) for part in (x, P, mu)))


@kernel
def copy(source: Bank, target: Bank) -> None:
    count, n = source.x.shape
    for i in range(count):
        target.mu[i] = source.mu[i]
        for a in range(n):
            target.x[i, a] = source.x[i, a]
            for b in range(n):
                target.P[i, a, b] = source.P[i, a, b]


@kernel
def mix(modes: Modes, bank: Bank, mixed: Bank, offset: Floats) -> None:
    """Let the chains take a step, and give each filter the moments of the modes that lead to it."""
    (count, n), x, P, mu = bank.x.shape, bank.x, bank.P, bank.mu
    last = n - 1
    for i in range(count):
        chance = 0.0
        for l in range(count):
            chance += modes.Pi[l, i] * mu[l]
        mixed.mu[i] = chance
        for a in range(n):
            mixed.x[i, a] = 0.0
            for b in range(n):
                mixed.P[i, a, b] = 0.0
        for l in range(count):
            if modes.Pi[l, i] * mu[l] > 0:
                weight = modes.Pi[l, i] * mu[l] / chance
                for a in range(n if modes.lineage[l] == modes.lineage[i] else last):
                    mixed.x[i, a] += weight * x[l, a]
        for l in range(count):
            if modes.Pi[l, i] * mu[l] > 0:
                weight, kept = modes.Pi[l, i] * mu[l] / chance, modes.lineage[l] == modes.lineage[i]
                for a in range(n):
                    offset[a] = (x[l, a] if kept or a < last else 0.0) - mixed.x[i, a]
                    inherited = 1.0 if kept or a < last else 0.0
                    for b in range(a + 1):
                        mixed.P[i, a, b] += weight * (inherited * P[l, a, b] + offset[a] * offset[b])
                if not kept:
                    mixed.P[i, last, last] += weight * modes.fresh_variance[i]
        for a in range(n):
            for b in range(a):
                mixed.P[i, b, a] = mixed.P[i, a, b]


@kernel
def finish_prediction(modes: Modes, bank: Bank) -> None:
    """The part of the prediction that follows the mixing: the faults that show late, and the drift."""
    last = bank.x.shape[1] - 1
    for i in range(len(bank.mu)):
        if bank.mu[i] > 0:
            if not modes.direct[i]:
                _add_fault(bank.x[i], bank.P[i], modes.Bf[i])
            bank.P[i, last, last] += modes.drift_variance[i]


@kernel
def begin_prediction(modes: Modes, bank: Bank, Bu: Floats, work: Scratch) -> None:
    """The part that precedes it. Being linear, it commutes with the mixing, and dropped modes can skip it."""
    for i in range(len(bank.mu)):
        if bank.mu[i] > 0:
            predict(bank.x[i], bank.P[i], modes.A, Bu, modes.Q, work)
            if modes.direct[i]:
                _add_fault(bank.x[i], bank.P[i], modes.Bf[i])


@kernel
def _add_fault(x: Floats, P: Floats, b: Floats) -> None:
    """x += b times the amplitude."""
    last = len(x) - 1
    for a in range(last):
        if b[a] != 0:
            x[a] += b[a] * x[last]
            for j in range(last + 1):
                P[a, j] += b[a] * P[last, j]
            for j in range(last + 1):
                P[j, a] += b[a] * P[j, last]


@kernel
def expect(modes: Modes, bank: Bank, working: int, mean: Floats, deviation: Floats, work: Scratch) -> None:
    """The outputs' mean, less D u, over the first `working` modes, and their deviation in the likeliest."""
    total, likeliest = 0.0, 0
    for i in range(working):
        total += bank.mu[i]
        if bank.mu[i] > bank.mu[likeliest]:
            likeliest = i
    for h in range(len(mean)):
        mean[h] = 0.0
        for i in range(working):
            mean[h] += bank.mu[i] / total * dot(modes.H[i, h], bank.x[i])
        deviation[h] = math.sqrt(spread(bank.P[likeliest], modes.H[likeliest, h], modes.r[h], work))


@kernel
def weigh(
    modes: Modes, bank: Bank, working: int, low: Floats, high: Floats, Du: Floats, work: Scratch
) -> bool:
    """Take in that the outputs lie between `low` and `high`, which are NaN for a missing reading.

    Returns whether a reading was left out because every mode found it absurd.
    The likelihoods stay logarithms until the largest is known: after a big fault all of them underflow.
    """
    mu, best, absurd = bank.mu, -math.inf, False
    for i in range(len(mu)):
        mu[i] = math.log(mu[i]) if mu[i] > 0 else -math.inf
    for h in range(len(low)):
        a, b = low[h] - Du[h], high[h] - Du[h]
        if _absurd_to_all(modes, bank, h, a, b, work):
            absurd = True
        elif not math.isnan(a):
            for i in range(len(mu)):
                seen = (bank.x[i], bank.P[i], modes.H[i, h], modes.r[h], a, b)
                if mu[i] > -math.inf:
                    alive = i >= working and misses(*seen, _ALIVE, work)
                    mu[i] += -math.inf if alive else observe(*seen, work)[0]
    for i in range(len(mu)):
        best = max(best, mu[i])
    total = 0.0
    for i in range(len(mu)):
        mu[i] = math.exp(mu[i] - best) if mu[i] - best > math.log(NEGLIGIBLE) else 0.0
        total += mu[i]
    for i in range(len(mu)):
        mu[i] /= total
    return absurd


@kernel
def _absurd_to_all(modes: Modes, bank: Bank, h: int, low: float, high: float, work: Scratch) -> bool:
    """Called while `bank.mu` holds logarithms."""
    for i in range(len(bank.mu)):
        x, P, c = bank.x[i], bank.P[i], modes.H[i, h]
        if bank.mu[i] > -math.inf and not is_absurd(x, P, modes.Q, c, modes.r[h], low, high, work):
            return False
    return True
