"""Lyapunov certificates with enough margin for an exact check, whatever the units of the states."""

import numpy as np

from synth.arrays import Floats, symmetric
from synth.errors import Infeasible
from synth.numerics.modes import spectral_radius
from synth.numerics.scaling import power_of_two, power_sum, rescaled, state_units


def gramian(A: Floats, Q: Floats) -> Floats:
    """X = A X A' + Q for a stable A."""
    return symmetric(power_sum(A, Q))


def lyapunov_certificate(A: Floats, rate: float = 1.0) -> Floats:
    """P > 0 with A'PA < rate^2 P, which shows that every eigenvalue of A is smaller than `rate`."""
    if not len(A):
        return np.zeros((0, 0))
    radius = spectral_radius(A)
    if radius >= rate:
        raise Infeasible(f"a mode of magnitude {radius:.9g} does not decay faster than {rate:.9g}")
    # Aiming between the two leaves a margin in proportion to P itself, which rounding cannot eat.
    faster = A / (rate - (rate - radius) / 4)
    units = state_units(faster)
    for _ in range(2):
        balanced, one = rescaled(faster, units), np.eye(len(A))
        units = units * power_of_two(
            (gramian(balanced, one).diagonal() / gramian(balanced.T, one).diagonal()) ** 0.25
        )
    return gramian(rescaled(faster, units).T, one) / np.outer(units, units)
