"""The square root U of the start's error: how wide it begins, and how a reading shrinks it."""

import math

import numpy as np

from synth.arrays import Floats
from synth.case.schema import DetectorSettings
from synth.errors import InputError
from synth.jit import kernel
from synth.numerics.modes import spectral_radius

WIDTH = 1e6
"""Standard deviations of their noise by which each state's first error may move the readings."""
FADED = 1e-9
"""The share of U0 at which U is dropped: a thousandth of the noise."""
_HORIZON = 100
_UNSEEN = 1e-12


def unknown_start(A: Floats, C: Floats, *, varying: bool = False) -> Floats:
    """U0, for readings C x in units of their noise.

    What no reading shows is left out, since it could never be learnt. A `varying` plant may show it later.
    """
    step, rows = A / max(spectral_radius(A), 1.0), [C]
    for _ in range(max(_HORIZON, 2 * len(A)) - 1):
        rows.append(rows[-1] @ step)
    seen = np.concatenate(rows)
    peaks = np.abs(seen).max(axis=0, initial=0)
    units = np.divide(1, peaks, out=np.full(len(A), float(varying)), where=peaks > 0)
    if varying or not peaks.any():
        return np.diag(WIDTH * units)
    _, strengths, directions = np.linalg.svd(seen * units, full_matrices=False)
    hidden = directions[strengths < _UNSEEN * strengths[0]]
    return np.asarray(WIDTH * units[:, None] * (np.eye(len(A)) - hidden.T @ hidden) * (peaks > 0))


def refuse_published_anywhere(settings: DetectorSettings) -> None:
    if settings.variant == "published" and settings.starts_anywhere:
        problem = "the published variant starts from x0"
        raise InputError(problem, key="detector.start", remedy="Remove the key, or remove `variant`.")


def limits(U0: Floats, share: float) -> Floats:
    """For `is_within`: that share of each state's first width. No limit for a state that had none."""
    widths = np.abs(U0).max(axis=1, initial=0)
    return np.where(widths > 0, share * widths, 1e30)


@kernel
def is_within(U: Floats, limit: Floats) -> bool:
    within = True
    for i in range(len(limit)):
        for j in range(U.shape[1]):
            within &= abs(U[i, j]) <= limit[i]
    return within


@kernel
def condition(rows: Floats, m: Floats, shared: Floats) -> float:
    """Take in a reading m s + white noise, by Carlson's update, and return its variance.

    `rows` s are other quantities. Their rows shrink, and `shared` gets their covariances with the reading.
    """
    variance = 1.0
    for i in range(len(rows)):
        shared[i] = 0.0
    for j in range(len(m)):
        pull, grown = m[j] / variance, variance + m[j] ** 2
        kept = math.sqrt(variance / grown)
        for i in range(len(rows)):
            entry = rows[i, j]
            rows[i, j] = kept * (entry - pull * shared[i])
            shared[i] += entry * m[j]
        variance = grown
    return variance


@kernel
def multiply(A: Floats, U: Floats, product: Floats) -> None:
    for i in range(len(A)):
        for j in range(U.shape[1]):
            product[i, j] = 0.0
        for a in range(len(U)):
            for j in range(U.shape[1]):
                product[i, j] += A[i, a] * U[a, j]
