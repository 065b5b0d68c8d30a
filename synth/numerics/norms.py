"""Frequency responses and the H-infinity norm of discrete systems of any shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvals, schur, solve_triangular

from synth.arrays import Floats
from synth.numerics.scaling import rescaled, state_units

Complexes = NDArray[np.complexfloating]

_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class System:
    """G(z) = D + C (zI - A)^-1 B."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats

    def in_units(self, units: Floats) -> "System":
        """The same system with the state x / units."""
        return System(rescaled(self.A, units), self.B / units[:, None], self.C * units, self.D)

    def balanced(self) -> "System":
        return self.in_units(state_units(self.A, self.B, self.C))

    @cached_property
    def _triangular(self) -> tuple[Complexes, Complexes, Complexes]:
        system = self.balanced()
        T, Z = schur(system.A, output="complex")
        return T, Z.conj().T @ system.B, system.C @ Z

    def response(self, angles: Floats) -> Complexes:
        """G(exp(j angle)) for angles in radians per sample: (angles, outputs, inputs)."""
        T, B, C = self._triangular
        z = np.exp(1j * np.asarray(angles, dtype=float))
        (p, m), n = self.D.shape, len(T)
        if len(z) < n:
            states = np.array([solve_triangular(at * np.eye(n) - T, B, check_finite=False) for at in z])
            return self.D + C @ states.reshape(len(z), n, m)
        # Back substitution, for all frequencies at once.
        states = np.zeros((n, len(z) * m), dtype=complex)
        for i in reversed(range(n)):
            driven = (T[i, i + 1 :] @ states[i + 1 :]).reshape(len(z), m) + B[i]
            states[i] = (driven / (z - T[i, i])[:, None]).ravel()
        return self.D + (C @ states).reshape(p, len(z), m).transpose(1, 0, 2)

    def gains(self, angles: Floats) -> Floats:
        """The largest singular value at each angle."""
        return largest_gains(self.response(angles))

    def telling_angles(self) -> Floats:
        """A grid from 0 to pi that resolves every resonance and reaches below the slowest mode."""
        poles = self._triangular[0].diagonal()
        poles = poles[poles.imag >= -1e-12]
        widths = np.maximum(np.abs(1 - np.abs(poles)), 1e-14)
        around = np.abs(np.angle(poles))[:, None] + widths[:, None] * np.array([-2, -1, -0.4, 0, 0.4, 1, 2])
        slowest = max(np.abs(1 - poles).min(initial=0.1), 1e-14) / 30
        sweep = np.geomspace(slowest, np.pi, int(12 * np.log10(np.pi / slowest)) + 2)
        around = around[(around > slowest) & (around < np.pi)]
        return np.unique(np.r_[np.linspace(0, np.pi, 48), sweep, around])


def largest_gains(responses: Complexes) -> Floats:
    return np.linalg.svd(responses, compute_uv=False).max(axis=-1, initial=0)


def peak_gain(system: System) -> tuple[float, float]:
    """The largest gain on the unit circle and its angle, by the level sets of Bruinsma and Steinbuch.

    For a stable system that gain is the H-infinity norm.
    """
    angles = system.telling_angles()
    peak = (0.0, 0.0)
    for _ in range(50):
        gains = system.gains(angles)
        if gains.max() <= peak[0] * (1 + _TOLERANCE):
            break
        peak = _climb(system, angles, int(gains.argmax()))
        edges = crossings(system, peak[0] * (1 + 2 * _TOLERANCE))
        angles = np.unique(np.r_[edges, (edges[1:] + edges[:-1]) / 2])
    return peak


def _climb(system: System, angles: Floats, best: int) -> tuple[float, float]:
    """The top of the peak at angles[best], by zooming in. It saves most of the eigenvalue problems."""
    for _ in range(8):
        low, middle, high = angles[np.clip([best - 1, best, best + 1], 0, len(angles) - 1)]
        angles = np.unique(np.r_[np.linspace(low, middle, 5), np.linspace(middle, high, 5)])
        gains = system.gains(angles)
        best = int(gains.argmax())
    return float(gains[best]), float(angles[best])


def crossings(system: System, level: float) -> Floats:
    """Sorted angles, 0 and pi included, among which are all where a singular value equals `level`.

    These are the eigenvalues on the unit circle of a pencil that inverts neither A nor D. Rounding
    moves them off the circle, so the angles of all eigenvalues near it are returned.
    """
    root = np.sqrt(level)
    unit = System(system.A, system.B / root, system.C / root, system.D / level).balanced()
    A, B, C, D = unit.A, unit.B, unit.C, unit.D
    n, (p, m), Z = len(A), D.shape, np.zeros
    left = np.block(
        [
            [A, Z((n, n)), B, Z((n, p))],
            [Z((n, n)), np.eye(n), Z((n, m + p))],
            [C, Z((p, n)), D, -np.eye(p)],
            [Z((m, n)), B.T, -np.eye(m), D.T],
        ]
    )
    right = np.block(
        [[np.eye(n), Z((n, n + m + p))], [Z((n, n)), A.T, Z((n, m)), C.T], [Z((m + p, len(left)))]]
    )
    above, below = eigvals(left, right, homogeneous_eigvals=True)
    near = np.abs(np.abs(above) - np.abs(below)) < 1e-3 * np.abs(below)
    return np.unique(np.r_[0, np.pi, np.abs(np.angle(above[near] / below[near]))])
