"""Stability and detectability of a discrete plant's modes, in floating point, for early messages."""

import math

import numpy as np

from synth.arrays import Floats
from synth.numerics.scaling import damped, power_sum, rescaled, state_units

RUNAWAY_GROWTH = 1e9
"""Of an unstable plant in one run. Beyond it, rounding passes for noise or for a fault."""
_HORIZON = 200


def spectral_radius(A: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def state_sizes(A: Floats, C: Floats, output_sizes: Floats) -> Floats:
    """How large each state alone must be to move some output by its size. Zero if it never shows."""
    seen, step = C / output_sizes[:, None], A / max(spectral_radius(A), 1.0)
    effect = np.zeros(len(step))
    for _ in range(max(_HORIZON, len(step))):
        effect, seen = np.maximum(effect, np.abs(seen).max(axis=0)), seen @ step
    return np.asarray(1 / np.where(effect > 1e-12 * effect.max(), effect, np.inf))


def steps_to_grow(A: Floats, factor: float) -> float:
    """How soon an unstable plant's state grows by the factor; inf for any other plant."""
    radius = spectral_radius(A)
    return math.log(factor, radius) if radius > 1 else math.inf


def unstable_modes(A: Floats) -> list[complex]:
    """Eigenvalues on or outside the unit circle, largest first."""
    return sorted((complex(z) for z in np.linalg.eigvals(A) if abs(z) >= 1 - 1e-12), key=abs, reverse=True)


def undetectable_modes(A: Floats, C: Floats) -> list[complex]:
    """Unstable modes that no output sees, whatever the units of states and outputs.

    They are the modes of the unobservable subspace. The Hautus test would need each eigenvalue
    first, and a repeated one is known to only a few digits.
    """
    if not unstable_modes(A):
        return []
    # Each output is measured against its own response, and then each state against all outputs.
    units = state_units(A, None, C[np.argmax(C.any(axis=1))][None]) if len(C) else state_units(A)
    A, C = rescaled(A, units), _unit_rows(C * units)
    units = state_units(A, None, C)
    seen = power_sum(damped(A).T, C.T @ C).diagonal() != 0
    A, C = rescaled(A, units), _unit_rows(C * units)
    unseen = unstable_modes(A[np.ix_(~seen, ~seen)])
    return sorted(unseen + unstable_modes(_unobservable(A[np.ix_(seen, seen)], C[:, seen])), key=abs)[::-1]


def _unobservable(A: Floats, C: Floats) -> Floats:
    """A on the unobservable subspace, by the orthogonal staircase."""
    # A finely sampled plant is close to the identity, and only the difference couples its states.
    tolerance, later = 1e-10, 1e-10 * np.abs(A - np.eye(len(A))).max(initial=0) + 1e-14
    while len(A):
        _, values, rows = np.linalg.svd(C)
        rank = int((values > tolerance).sum())
        if not rank:
            break
        A, C, tolerance = rows[rank:] @ A @ rows[rank:].T, rows[:rank] @ A @ rows[rank:].T, later
    return A


def _unit_rows(C: Floats) -> Floats:
    return C / np.maximum(np.linalg.norm(C, axis=1, keepdims=True), 1e-300)


def describe_mode(z: complex) -> str:
    return (
        f"z = {z.real:.6g}" if z.imag == 0 else f"z = {z.real:.6g} +- {abs(z.imag):.6g}j (|z| = {abs(z):.6g})"
    )
