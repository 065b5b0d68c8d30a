"""Discrete Riccati equations in any units, each solution checked for its residual and its stability."""

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from synth.arrays import Floats, symmetric
from synth.errors import Infeasible
from synth.numerics.modes import spectral_radius
from synth.numerics.scaling import damped, flushed, power_of_two, power_sum, rescaled, state_units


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
    """R may be singular as long as R + B'XB is not. Raises Infeasible if no solution stabilises."""
    S = np.zeros(B.shape) if S is None else S
    weighted = np.abs(Q.diagonal())
    effect = np.abs(power_sum(damped(A).T, np.diag(weighted)).diagonal()) @ B**2
    inputs = 1 / power_of_two(np.sqrt(np.abs(R.diagonal()) + effect))
    states = state_units(A, B * inputs, np.diag(np.sqrt(weighted)))
    equation = Equation(
        rescaled(A, states),
        B * inputs / states[:, None],
        symmetric(Q) * np.outer(states, states),
        symmetric(R) * np.outer(inputs, inputs),
        S * np.outer(states, inputs),
    )
    solution = equation.by_doubling() or equation.by_deflation()
    if solution is None:
        raise Infeasible("the Riccati equation has no stabilising solution")
    return Regulator(solution.X / np.outer(states, states), inputs[:, None] * solution.K / states)


def solve_predictor(A: Floats, C: Floats, Q: Floats, R: Floats, S: Floats | None = None) -> Predictor:
    """Q and R are the covariances of w and v, and S = E[w v']."""
    dual = solve_regulator(A.T, C.T, Q, R, S)
    return Predictor(dual.X, dual.K.T.copy(), symmetric(C @ dual.X @ C.T + R))


@dataclass(frozen=True)
class Equation:
    """The equation of `Regulator`, already well scaled. R may be indefinite.

    Each route gives a checked solution, or None.
    """

    A: Floats
    B: Floats
    Q: Floats
    R: Floats
    S: Floats

    def by_doubling(self) -> Regulator | None:
        """The cost over 1, 2, 4, ... steps (Chu, Fan, Lin and Wang, 2004).

        It is fast, and at ease with modes next to the unit circle. It needs R to be invertible and
        every unstable mode to be weighted.
        """
        n = len(self.A)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            cross, reach = np.split(np.linalg.solve(self.R, np.hstack([self.S.T, self.B.T])), 2, axis=1)
            A, G, H = self.A - self.B @ cross, self.B @ reach, symmetric(self.Q - self.S @ cross)
            for _ in range(60):
                to_A, to_G = np.split(np.linalg.solve(np.eye(n) + G @ H, np.hstack([A, G])), 2, axis=1)
                step = symmetric(A.T @ H @ to_A)
                A, G, H = flushed(A @ to_A), G + symmetric(A @ to_G @ A.T), H + step
                if not (np.abs(step.diagonal()) > 1e-15 * np.abs(H.diagonal())).any():
                    return self._polished(H)
        return None

    def by_deflation(self) -> Regulator | None:
        """SciPy's stable subspace of the extended pencil, which needs neither."""
        for balanced in (True, False):
            with warnings.catch_warnings(action="ignore"), suppress(ValueError, np.linalg.LinAlgError):
                X = solve_discrete_are(self.A, self.B, self.Q, self.R, s=self.S, balanced=balanced)
                if solution := self._polished(symmetric(X)):
                    return solution
        return None

    def _polished(self, X: Floats) -> Regulator | None:
        """Newton steps for as long as they help."""
        best, least = None, 1e-10
        for _ in range(12):
            K = np.linalg.solve(self.R + self.B.T @ X @ self.B, self.B.T @ X @ self.A + self.S.T)
            closed = self.A - self.B @ K
            if not np.isfinite(closed).all() or spectral_radius(closed) >= 1 - 1e-13:
                break
            residual = symmetric(closed.T @ X @ closed - X + self.Q + K.T @ (self.R @ K - 2 * self.S.T))
            sizes = (np.abs(closed).T @ np.abs(X) @ np.abs(closed) + np.abs(X) + np.abs(self.Q)).diagonal()
            root = np.sqrt(sizes + 1e-8 * sizes.max()) + 1e-150
            error = (np.abs(residual) / np.outer(root, root)).max()
            if best and error > least / 2:
                break
            if error < least:
                best, least = Regulator(X, K), error
            if error < 2e-15:
                break
            X = X + symmetric(power_sum(closed.T, residual))
        return best
