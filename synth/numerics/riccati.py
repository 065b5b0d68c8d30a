"""Discrete Riccati equations, each solution checked for its residual and its stability."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from synth.arrays import Floats, symmetric
from synth.errors import Infeasible
from synth.numerics.modes import spectral_radius


@dataclass(frozen=True)
class Regulator:
    """X = A'XA - (A'XB + S)(R + B'XB)^-1 (B'XA + S') + Q, and the gain K that makes A - BK stable."""

    X: Floats
    K: Floats


@dataclass(frozen=True)
class Predictor:
    """The steady Kalman predictor xh+ = A xh + L (y - C xh), its error and innovation covariances."""

    P: Floats
    L: Floats
    innovation: Floats


def solve_regulator(A: Floats, B: Floats, Q: Floats, R: Floats, S: Floats | None = None) -> Regulator:
    S = np.zeros(B.shape) if S is None else S
    size = max(np.abs(Q).max(), np.abs(R).max()) or 1.0
    try:
        X = size * symmetric(solve_discrete_are(A, B, symmetric(Q) / size, symmetric(R) / size, s=S / size))
        K = np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A + S.T)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise Infeasible(f"the Riccati equation has no stabilising solution ({error})") from None
    residual = A.T @ X @ A - (A.T @ X @ B + S) @ K + Q - X
    if np.abs(residual).max() > 1e-7 * max(np.abs(X).max(), size) or spectral_radius(A - B @ K) >= 1:
        raise Infeasible("the Riccati equation has no stabilising solution")
    return Regulator(X, K)


def solve_predictor(A: Floats, C: Floats, Q: Floats, R: Floats, S: Floats | None = None) -> Predictor:
    """Q and R are the covariances of w and v, and S = E[w v']."""
    dual = solve_regulator(A.T, C.T, Q, R, S)
    return Predictor(dual.X, dual.K.T.copy(), symmetric(C @ dual.X @ C.T + R))
