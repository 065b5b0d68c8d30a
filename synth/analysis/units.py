"""Units in which a plant's entries are of like size, so that a rank tolerance has a meaning."""

from dataclasses import dataclass

import numpy as np

from synth.analysis.patterns import Plant
from synth.arrays import Floats
from synth.numerics.modes import spectral_radius
from synth.numerics.scaling import power_of_two

_EPSILON = float(np.finfo(float).eps)
_TIE = 1e5


@dataclass(frozen=True, eq=False)
class Scaled:
    """The plant in terms of delta = s / rate, or (z - 1) / rate, which is 0 at zero frequency."""

    rate: float
    pencil: Floats
    """[A; C] in these terms."""
    row_factors: Floats
    """What each state equation and each output equation was multiplied by."""
    tolerance: float
    """Below this, a number that should be compared with 1 counts as zero."""


def scaled(plant: Plant) -> Scaled:
    n = len(plant.A)
    A = plant.A if plant.continuous else plant.A - np.eye(n)
    if not plant.continuous:
        A[np.diag_indices(n)] *= np.abs(A.diagonal()) > 4 * _EPSILON
    rate = float(power_of_two(spectral_radius(np.abs(A))))
    times = np.r_[np.full(n, 1 / rate), np.ones(len(plant.C))][:, None]
    system = times * np.hstack([np.vstack([A, plant.C]), plant.disturbances, plant.faults])
    units = _units(system, n)
    pencil = system[:, :n] * units[:n] / units[:, None]
    # Subtracting I from a quickly sampled A leaves fewer correct digits.
    lost = 0.0 if plant.continuous else min(10 * _EPSILON / rate, 1e-7)
    return Scaled(rate, pencil, times[:, 0] / units, max(1e-10, lost))


def _units(system: Floats, n: int) -> Floats:
    """Units of the states and outputs that bring the logarithms of the entries close to zero.

    The fit is by least squares, so the result does not depend on the units given. Small entries
    then lose their weight: they may be rounding errors, and cannot all be raised. Two states that
    drive each other are held to doing so equally, or the units would drift along a chain of them.
    """
    rows, columns = np.nonzero(system)
    sizes = np.log2(np.abs(system[rows, columns]))
    sources = np.where(columns < n, columns, columns - n + len(system))
    count = len(system) + system.shape[1] - n
    A = np.abs(system[:n, :n])
    i, j = np.nonzero(np.triu(A * A.T, 1))
    free, ties = len(sizes), _TIE * np.minimum(A[i, j] * A[j, i], 1)
    rows, sources = np.r_[rows, i], np.r_[sources, j]
    sizes, weights = np.r_[sizes, (np.log2(A[i, j]) - np.log2(A[j, i])) / 2], np.r_[np.ones(free), ties]
    for _ in range(12):
        links = np.bincount(rows * count + sources, weights, count**2).reshape(count, count)
        laplacian = np.diag(links.sum(axis=0) + links.sum(axis=1) + 1e-9) - links - links.T
        pull = np.bincount(rows, weights * sizes, count) - np.bincount(sources, weights * sizes, count)
        exponents = np.linalg.solve(laplacian, pull)
        left = sizes - exponents[rows] + exponents[sources]
        weights[:free] = 1 / (1 + np.minimum(left[:free], 0) ** 2)
    return np.ldexp(1.0, np.rint(exponents[: len(system)]).astype(int))
