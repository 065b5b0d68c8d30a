"""Units for the states in which floating point does its best. All are powers of two, so none rounds."""

import numpy as np

from synth.arrays import Floats, Integers

_DOUBLINGS = 40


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
    not be stable. A state that is only reached, or only seen, gets a Gramian entry of 1. One that
    is neither takes its unit from the states that it is coupled to.
    """
    n = len(A)
    damped = A / max(1.0, 1.001 * np.abs(np.linalg.eigvals(A)).max(initial=0))
    inputs = np.zeros((n, n)) if B is None else B @ B.T
    outputs = np.zeros((n, n)) if C is None else C.T @ C
    units = np.zeros(n)
    while not units.all():
        reach, sight = (np.sqrt(_gramian_diagonal(M, Q)) for M, Q in ((damped, inputs), (damped.T, outputs)))
        with np.errstate(all="ignore"):
            found = np.where(sight == 0, reach, np.where(reach == 0, 1 / sight, np.sqrt(reach / sight)))
        fresh = (units == 0) & (found > 1e-150) & (found < 1e150)
        units[fresh] = found[fresh]
        if not fresh.any():
            units[_one_of_each_group(A, np.flatnonzero(units == 0))] = 1.0
        inputs, outputs = np.diag(units**2), np.diag(np.divide(1, units**2, out=np.zeros(n), where=units > 0))
    return power_of_two(units)


def _one_of_each_group(A: Floats, states: Integers) -> Integers:
    """The first state of each group that is coupled within itself and not to the others."""
    coupled, first = ((A != 0) | (A.T != 0))[np.ix_(states, states)], states
    while True:
        lower = np.minimum(first, np.where(coupled, first, len(A)).min(axis=1))
        if (lower == first).all():
            return np.unique(first)
        first = lower


def _gramian_diagonal(A: Floats, Q: Floats) -> Floats:
    return np.maximum(np.nan_to_num(power_sum(A, Q, 16).diagonal(), posinf=0), 0)


def power_sum(A: Floats, Q: Floats, doublings: int = _DOUBLINGS) -> Floats:
    """The sum of A^k Q A'^k over the first 2^doublings steps.

    It takes products alone, whose rounding errors do not depend on the units of the states.
    """
    total, power = Q, A
    with np.errstate(all="ignore"):
        for _ in range(doublings):
            term = power @ total @ power.T
            total, power = total + term, power @ power
            if not (np.abs(term.diagonal()) > 1e-17 * np.abs(total.diagonal())).any():
                break
    return total
