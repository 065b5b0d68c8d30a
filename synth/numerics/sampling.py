"""Sampling of continuous plants. Every function also takes stacks of matrices.

The exponential is a Taylor series over a short step, which is then doubled. That takes products
alone, so zeros stay zero and the rounding does not depend on the units of the states. With Pade
approximants, as in SciPy, the states in small units would drown in those in large ones.
"""

import numpy as np

from synth.arrays import Floats, Integers, symmetric, transposed

_TERMS = 24


def hold(A: Floats, B: Floats, dt: float) -> tuple[Floats, Floats]:
    """The discrete A and B for inputs held over each period."""
    doublings, step = _short_step(A, dt)
    series = _series(A * step)
    transition, held = np.eye(A.shape[-1]) + series @ A * step, series @ B * step
    for done in range(doublings.max()):
        due = done < doublings
        held = np.where(due, held + transition @ held, held)
        transition = np.where(due, transition @ transition, transition)
    return transition, held


def sampled_noise(A: Floats, Q: Floats, dt: float) -> Floats:
    """The covariance that white noise of spectral density Q builds up over one period.

    Van Loan's exponential is not used: it contains exp(-A dt), which swamps the answer for a stiff plant.
    """
    doublings, step = _short_step(A, dt)
    M, covariance = A * step, Q * step
    for k in range(_TERMS + 4, 1, -1):
        drift = M @ covariance / k
        covariance = Q * step + (drift + transposed(drift))
    transition = np.eye(A.shape[-1]) + _series(M) @ M
    for done in range(doublings.max()):
        due = done < doublings
        covariance = np.where(due, covariance + transition @ covariance @ transposed(transition), covariance)
        transition = np.where(due, transition @ transition, transition)
    return symmetric(covariance)


def _short_step(A: Floats, dt: float) -> tuple[Integers, Floats]:
    """How often to halve dt until |A| times the step has a spectral radius of at most 1, and that step."""
    speed = np.abs(np.linalg.eigvals(np.abs(A))).max(axis=-1, initial=0)
    doublings = np.ceil(np.log2(np.clip(speed * dt, 1, 1e300))).astype(np.int64)[..., None, None]
    return doublings, np.ldexp(dt, -doublings)


def _series(M: Floats) -> Floats:
    """I + M/2! + M^2/3! + ..., so that exp(M) is I plus this times M."""
    one = np.eye(M.shape[-1])
    total: Floats = one
    for k in range(_TERMS, 1, -1):
        total = one + M @ total / k
    return total
