"""The steps of a Gaussian filter, for the kernels of the stochastic methods to call.

Everything works in place, on one run's mean `x` and covariance `P`. Readings are taken in one
at a time, in Joseph's form, so nothing is inverted and rounding cannot make `P` indefinite.
"""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, symmetric, transposed
from synth.case import Model
from synth.errors import Infeasible
from synth.jit import kernel
from synth.numerics.modes import spectral_radius

FLOOR_SHARE = 1e-6


class Scratch(NamedTuple):
    """Working memory, and what `decorrelate` and `spread` leave for the caller."""

    unmix: Floats
    """(p, p), unit lower triangular: `unmix @ v` is uncorrelated. Zero rows for missing readings."""
    noise: Floats
    """(p,), the variances of those components."""
    rows: Floats
    """(p, n), `unmix @ C`."""
    values: Floats
    """(p,), `unmix @ y`. NaN for missing readings."""
    Pc: Floats
    """(n,), the covariance of the state with the reading last given to `spread`."""
    vector: Floats
    matrix: Floats


def scratch(n: int, p: int) -> Scratch:
    return Scratch(*(np.zeros(shape) for shape in ((p, p), p, (p, n), p, n, n, (n, n))))


def with_disturbance(
    Q: Floats, R: Floats, S: Floats, Bd: Floats, Dd: Floats, bound: Floats
) -> tuple[Floats, Floats, Floats]:
    """Q, R and S, or stacks of them, with each disturbance counted as white noise.

    Its standard deviation is taken to be its bound, the most that a signal within the bound can have.
    """
    Bd, Dd = Bd * bound, Dd * bound
    return symmetric(Q + Bd @ transposed(Bd)), symmetric(R + Dd @ transposed(Dd)), S + Bd @ transposed(Dd)


def start_covariance(model: Model) -> Floats:
    """P0, with `x0_bound` counted as a further standard deviation."""
    return np.asarray(model.P0 + np.diag(model.x0_bound**2))


def noise_floor(model: Model, Q: Floats, R: Floats) -> Floats:
    """A variance to add to each reading that has no noise of its own, so that no test divides by zero.

    It is FLOOR_SHARE of what the noise Q and R make of that output within n steps. Where that is
    nothing, unit faults stand in for the noise, and failing those, unit inputs.
    """
    p, n = model.C.shape
    work = scratch(n, p)
    decorrelate(model.C, R, np.zeros(p), work)
    silent = work.noise <= 1e-9 * np.diag(R)
    if not silent.any():
        return np.zeros(p)
    reach = _reach(model, Q, R)
    for B, D in ((model.Bf, model.Df), (model.B, model.D)) if reach.any() else ():
        reach = np.where(reach > 0, reach, _reach(model, B @ B.T, D @ D.T))
    for output in np.flatnonzero(reach <= 0)[:1]:
        problem = f"no noise or disturbance reaches the output {model.outputs[output]!r}"
        raise Infeasible(problem, key="noise.R", remedy="Give its variance, if only that of its resolution.")
    return np.asarray(FLOOR_SHARE * reach * silent)


def _reach(model: Model, Q: Floats, R: Floats) -> Floats:
    """Each output's variance after n steps, without the growth of unstable modes."""
    A, seen, reach = model.A / max(spectral_radius(model.A), 1.0), model.C, np.diag(R)
    for _ in range(len(A)):
        reach, seen = reach + ((seen @ Q) * seen).sum(axis=1), seen @ A
    return reach


@kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def propagate(P: Floats, A: Floats, Q: Floats, work: Scratch) -> None:
    """P = A P A' + Q."""
    n, AP = len(P), work.matrix
    for i in range(n):
        for j in range(n):
            total = 0.0
            for a in range(n):
                total += A[i, a] * P[j, a]
            AP[i, j] = total
    for i in range(n):
        for j in range(i + 1):
            total = Q[i, j]
            for a in range(n):
                total += AP[i, a] * A[j, a]
            P[i, j] = P[j, i] = total


@kernel
def predict(x: Floats, P: Floats, A: Floats, drive: Floats, Q: Floats, work: Scratch) -> None:
    """x = A x + drive, P = A P A' + Q."""
    n, following = len(x), work.vector
    for i in range(n):
        total = drive[i]
        for j in range(n):
            total += A[i, j] * x[j]
        following[i] = total
    for i in range(n):
        x[i] = following[i]
    propagate(P, A, Q, work)


@kernel
def decorrelate(C: Floats, R: Floats, y: Floats, work: Scratch) -> None:
    """Turn the readings y = C x + v that are not NaN into `values = rows x + independent noise`.

    Reading i is mixed with earlier ones only, and with none if R is diagonal.
    """
    unmix, noise, rows, values = work.unmix, work.noise, work.rows, work.values
    p, n = C.shape
    for i in range(p):
        present = not math.isnan(y[i])
        for j in range(p):
            unmix[i, j] = 1.0 if present and i == j else 0.0
        for j in range(n):
            rows[i, j] = C[i, j] if present else 0.0
        values[i], noise[i] = y[i], R[i, i] if present else 0.0
        for earlier in range(i if present else 0):
            shared = 0.0
            for j in range(earlier + 1):
                shared += unmix[earlier, j] * R[i, j]
            if shared != 0 and noise[earlier] > 0:
                share = shared / noise[earlier]
                noise[i] = max(noise[i] - share * shared, 0.0)
                values[i] -= share * values[earlier]
                for j in range(earlier + 1):
                    unmix[i, j] -= share * unmix[earlier, j]
                for j in range(n):
                    rows[i, j] -= share * rows[earlier, j]


@kernel
def spread(P: Floats, c: Floats, noise: float, work: Scratch) -> float:
    """The variance c'Pc + noise of a reading before it is seen. Leaves P c in `work.Pc`."""
    n, Pc, variance = len(c), work.Pc, 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += P[i, j] * c[j]
        Pc[i] = total
        variance += c[i] * total
    return max(variance, 0.0) + noise


@kernel
def shrink(P: Floats, c: Floats, noise: float, variance: float, kept: float, work: Scratch) -> None:
    """After `spread`: P -= (1 - kept) Pc Pc' / variance, computed as (I - Kc') P (I - Kc')' + K r K'.

    `kept` is the share of the reading's variance that is left once it is seen: 0 for a number,
    and the variance of the truncated standard normal for an interval.
    """
    n, Pc, leftover = len(c), work.Pc, work.vector
    information = (1 - kept) / variance
    weight = kept + information * noise
    for i in range(n):
        gain, total = information * Pc[i], 0.0
        for j in range(n):
            P[i, j] -= gain * Pc[j]
            total += P[i, j] * c[j]
        # Zero but for the rounding of the line above, which this term takes back.
        leftover[i] = weight * Pc[i] - total
    for i in range(n):
        for j in range(i + 1):
            both = P[i, j] + P[j, i] + information * (leftover[i] * Pc[j] + leftover[j] * Pc[i])
            P[i, j] = P[j, i] = both / 2


@kernel
def correct(
    x: Floats, P: Floats, c: Floats, noise: float, variance: float, score: float, kept: float, work: Scratch
) -> None:
    """After `spread`: x += Pc score, and `shrink`. A number's score is its innovation over `variance`."""
    for i in range(len(x)):
        x[i] += work.Pc[i] * score
    shrink(P, c, noise, variance, kept, work)


@kernel
def reveal_noise(A: Floats, Q: Floats, S: Floats, readings: int, J: Floats, work: Scratch) -> None:
    """After `decorrelate`: use what the first `readings` readings tell of process noise with E[w v'] = S.

    Changes A to A - J C and Q to Q - J S', with J = S R^-1 over the readings present. The
    prediction is then the usual one with J y added to its drive.
    """
    unmix, noise, rows, shared = work.unmix, work.noise, work.rows, work.vector
    n, p = S.shape
    for a in range(n):
        for j in range(p):
            J[a, j] = 0.0
    for i in range(readings):
        if noise[i] > 0:
            for a in range(n):
                total = 0.0
                for j in range(i + 1):
                    total += S[a, j] * unmix[i, j]
                shared[a] = total
            for a in range(n):
                share = shared[a] / noise[i]
                for j in range(i + 1):
                    J[a, j] += share * unmix[i, j]
                for b in range(n):
                    A[a, b] -= share * rows[i, b]
                    Q[a, b] -= share * shared[b]
