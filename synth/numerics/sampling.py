"""Sampling of continuous plants. Every function also takes stacks of matrices."""

import numpy as np
from scipy.linalg import expm

from synth.arrays import Floats, symmetric, transposed


def hold(A: Floats, B: Floats, dt: float) -> tuple[Floats, Floats]:
    """The discrete A and B for inputs held over each period."""
    n, m = B.shape[-2:]
    joint = np.zeros((*np.broadcast_shapes(A.shape[:-2], B.shape[:-2]), n + m, n + m))
    joint[..., :n, :n], joint[..., :n, n:] = A * dt, B * dt
    sampled = expm(joint)
    return sampled[..., :n, :n].copy(), sampled[..., :n, n:].copy()


def sampled_noise(A: Floats, Q: Floats, dt: float) -> Floats:
    """The covariance that white noise of spectral density Q builds up over one period.

    Van Loan's exponential contains exp(-A dt), which swamps the answer for a stiff plant. It is
    therefore taken over a short step, which is then doubled.
    """
    n = A.shape[-1]
    doublings = max(0, int(np.ceil(np.log2(np.abs(A).sum(axis=-1).max() * dt + 1e-300))) + 1)
    step, size = dt / 2**doublings, np.abs(Q).max() or 1.0
    joint = np.zeros((*np.broadcast_shapes(A.shape[:-2], Q.shape[:-2]), 2 * n, 2 * n))
    joint[..., :n, :n], joint[..., :n, n:], joint[..., n:, n:] = -A * step, Q / size, transposed(A) * step
    exponential = expm(joint)
    transition = transposed(exponential[..., n:, n:])
    covariance = transition @ exponential[..., :n, n:] * (size * step)
    for _ in range(doublings):
        covariance = covariance + transition @ covariance @ transposed(transition)
        transition = transition @ transition
    return symmetric(covariance)
