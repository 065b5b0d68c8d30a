"""Square roots of covariances."""

import numpy as np

from synth.arrays import Floats


def factor(covariance: Floats) -> Floats:
    """G with G G' equal to a positive semidefinite matrix, or to each in a stack.

    Directions without variance get no column, so no random numbers are drawn for them.
    """
    if not covariance.any():
        return np.zeros((*covariance.shape[:-1], 0))
    scale = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / (divisor[..., :, None] * divisor[..., None, :]))
    values = np.where(values > 1e-14, values, 0.0)
    root = scale[..., :, None] * vectors * np.sqrt(values)[..., None, :]
    used = values.any(axis=tuple(range(values.ndim - 1)))
    return np.ascontiguousarray(root[..., used])


def compressed(columns: Floats) -> Floats:
    """At most as many columns as rows, with the same covariance."""
    return np.asarray(np.linalg.qr(columns.T, mode="r")).T
