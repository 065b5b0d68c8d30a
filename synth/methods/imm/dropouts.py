"""Whether any filter can keep up with a plant that is not stable, when its sensors drop out at random."""

from typing import Any

import numpy as np

from synth.arrays import Floats, symmetric
from synth.case import Model
from synth.numerics.modes import spectral_radius

_MOST_STEPS = 2000


def dropout_certificate(model: Model, Pi: Floats) -> dict[str, Any]:
    """A gain L and matrices X_j > sum_i Pi[i, j] F_i X_i F_i', where F is A - L C, or A in a dropout.

    They come from the coupled Riccati recursion with unit noise, stopped once it moves by less than
    half that noise. Empty if it does not get there, or if the detectability certificate says it all.
    """
    A, C, unit = model.A, model.C, np.eye(len(model.A))
    if len(Pi) == 1 or spectral_radius(A) < 1 - 1e-9:
        return {}
    X, R = np.array([unit, unit]), np.diag(np.maximum(np.sum(C**2, axis=1), 1e-300))
    for _ in range(_MOST_STEPS):
        L = np.linalg.solve(C @ X[0] @ C.T + R, C @ X[0] @ A.T).T
        F = A - L @ C
        following = symmetric(np.tensordot(Pi.T, [F @ X[0] @ F.T + L @ R @ L.T, A @ X[1] @ A.T], 1)) + unit
        if np.linalg.norm(following - X) < 0.5:
            return {"dropouts": {"L": L.tolist(), "X": X.tolist()}}
        if np.abs(X := following).max() > 1e13:
            break
    return {}
