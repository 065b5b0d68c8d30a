"""Least squares on a log's signals."""

import numpy as np

from synth.arrays import Floats

_RIDGE = 1e-14


def lagged(signals: Floats, past: int) -> Floats:
    """For each step from `past` on, the `past` rows before it side by side, oldest first."""
    return np.hstack([signals[lag : len(signals) - past + lag] for lag in range(past)])


def regress(target: Floats, regressors: Floats) -> tuple[Floats, Floats]:
    """The coefficients, a row for each column of the target, and the errors."""
    gram = regressors.T @ regressors
    ridge = _RIDGE * np.diag(np.diag(gram) + 1e-12)
    coefficients = np.linalg.solve(gram + ridge, regressors.T @ target)
    # One refinement recovers the accuracy that the normal equations lose on smooth signals.
    coefficients += np.linalg.solve(gram + ridge, regressors.T @ (target - regressors @ coefficients))
    return coefficients.T, target - regressors @ coefficients
