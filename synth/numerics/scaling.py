"""Units for the states in which floating point does its best. All are powers of two, so none rounds."""

import numpy as np
from scipy.linalg import matrix_balance, schur

from synth.arrays import Floats, Integers


def power_of_two(values: Floats | float) -> Floats:
    """The nearest powers of two, and 1 in place of 0."""
    positive = np.where(np.greater(values, 0), values, 1.0)
    return np.ldexp(1.0, np.rint(np.log2(positive)).astype(int))


def rescaled(A: Floats, units: Floats) -> Floats:
    """A for the state x / units."""
    return A * units / units[:, None]


def state_units(A: Floats, B: Floats | None = None, C: Floats | None = None) -> Floats:
    """Units u such that the state x / u is about as easy to reach through B as to see through C.

    The balanced system is the same, to factors of two, whatever units the states came in. A need
    not be stable. A state that is only seen is given an input to match, and one that is only
    reached an output. One that is neither takes its unit from the states that it is coupled to.
    """
    n, A = len(A), damped(A)
    reach = np.zeros(n) if B is None else _spread(A, B @ B.T)
    sight = np.zeros(n) if C is None else _spread(A.T, C.T @ C)
    for _ in range(2 * n):
        if (reach * sight).all():
            break
        inputs, outputs = _reciprocal(sight) * (reach == 0), _reciprocal(reach) * (sight == 0)
        if not (inputs.any() or outputs.any()):
            inputs[_one_of_each_group(A, np.flatnonzero(reach == 0))] = 1.0
        more_reach, more_sight = _spread(A, np.diag(inputs**2)), _spread(A.T, np.diag(outputs**2))
        reach, sight = (
            np.hypot(reach, more_reach / max(1, (more_reach * sight).max())),
            np.hypot(sight, more_sight / max(1, (more_sight * reach).max())),
        )
    return power_of_two(np.sqrt(reach * _reciprocal(sight)))


def _spread(A: Floats, Q: Floats) -> Floats:
    """Each state's RMS under noise of covariance Q. Terms that cancel leave a hundredth of their size."""
    if not Q.any():
        return np.zeros(len(A))
    spread = np.sqrt(np.abs(np.nan_to_num(power_sum(A, Q).diagonal(), posinf=0, neginf=0)))
    for _ in range(3):
        spread = np.maximum(spread, (np.abs(A) * spread).max(axis=1) / 100)
    return np.where((spread > 1e-100) & (spread < 1e100), spread, 0.0)


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def damped(A: Floats) -> Floats:
    """A itself if it is stable, and otherwise a multiple that is, so that Gramians exist."""
    radius = np.abs(np.linalg.eigvals(A)).max(initial=0)
    return A if radius < 1 - 1e-10 else A / (1.02 * radius)


def _one_of_each_group(A: Floats, states: Integers) -> Integers:
    """The first state of each group that is coupled within itself and not to the others."""
    coupled, first = ((A != 0) | (A.T != 0))[np.ix_(states, states)], states
    while True:
        lower = np.minimum(first, np.where(coupled, first, len(A)).min(axis=1))
        if (lower == first).all():
            return np.unique(first)
        first = lower


def power_sum(A: Floats, Q: Floats) -> Floats:
    """The sum of A^k Q A'^k over all k, by doubling. It is not finite if A is not stable.

    It takes products alone, whose rounding errors do not depend on the units of the states. Where
    those products cancel, as in a companion form, it works in Schur coordinates.
    """
    with np.errstate(all="ignore"):
        total, cancelled = _doubled(A, Q)
        if not cancelled:
            return total
        balanced, (units, _) = matrix_balance(A, permute=False, separate=True)
        T, Z = schur(balanced)
        into, back = Z.T / units, units[:, None] * Z
        return back @ _doubled(T, into @ Q @ into.T)[0] @ back.T


def powers_cancel(A: Floats) -> bool:
    """Whether repeated squaring of a stable A loses many digits, in whatever units."""
    with np.errstate(all="ignore"):
        return _doubled(A, np.eye(len(A)))[1]


def _doubled(A: Floats, Q: Floats) -> tuple[Floats, bool]:
    total, power, cancelled = Q, A, False
    for _ in range(64):
        # The diagonal of the next power, if none of its terms cancelled.
        cancelled |= bool(np.abs(power * power.T).sum(axis=1).max(initial=0) > 1e4)
        term = power @ total @ power.T
        total, power = total + term, flushed(power @ power)
        if not (np.abs(term) > 1e-17 * np.abs(total)).any():
            break
    return total, cancelled and bool(np.isfinite(A).all())


def flushed(M: Floats) -> Floats:
    """M less the entries whose products would be subnormal, which processors handle very slowly."""
    return np.where(np.abs(M) < 1e-140, 0.0, M)
