"""Stability and detectability of a discrete plant's modes, in floating point, for early messages."""

import numpy as np

from synth.arrays import Floats


def spectral_radius(A: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def unstable_modes(A: Floats) -> list[complex]:
    """Eigenvalues on or outside the unit circle, largest first."""
    return sorted((complex(z) for z in np.linalg.eigvals(A) if abs(z) >= 1 - 1e-12), key=abs, reverse=True)


def undetectable_modes(A: Floats, C: Floats) -> list[complex]:
    """Unstable modes that no output sees, by the Hautus test."""
    rows = C / np.maximum(np.linalg.norm(C, axis=1, keepdims=True), 1e-300)
    pencils = ((z, np.vstack([A - z * np.eye(len(A)), rows])) for z in unstable_modes(A))
    return [z for z, pencil in pencils if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-9]


def describe_mode(z: complex) -> str:
    return (
        f"z = {z.real:.6g}" if z.imag == 0 else f"z = {z.real:.6g} +- {abs(z.imag):.6g}j (|z| = {abs(z):.6g})"
    )
