"""The least energy gain that a quadratic storage function can certify, with its certificate.

A system has the inputs [w; e] and the outputs [r; y], where e is anything with |e| <= |y| and does
not act on y. If P >= 0, beta >= 0 and

    x+' P x+ - x' P x + |r|^2 - gamma^2 |w|^2 + beta (|y|^2 - |e|^2) <= 0   for all x, w and e,

then r has at most gamma^2 times the energy of w. That is an LMI. For a fixed beta it is also the
bounded-real condition on a weighted system, so a scalar search on the frequency response finds the
optimum, and one Riccati equation finds P. Without e and y, gamma is the H-infinity norm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from synth.arrays import Floats, symmetric
from synth.numerics.lyapunov import gramian
from synth.numerics.modes import spectral_radius
from synth.numerics.norms import Complexes, System, largest_gains, peak_gain
from synth.numerics.riccati import Equation
from synth.numerics.scaling import state_units

MARGINS = (5e-4, 3e-3, 2e-2)
"""How far from the optimum a certificate is sought, in turn. gamma ends up to twice this above it."""

_NO_GAIN = 1e-9


@dataclass(frozen=True)
class GainCertificate:
    gamma: float
    beta: float
    P: Floats


@dataclass(frozen=True)
class GainProblem:
    system: System
    uncertain: int = 0
    """The size of e and of y, which are the last inputs and outputs."""
    negligible: float = 0.0
    """A gamma so small that there is no use in a smaller one."""

    def weighted(self, gamma: float, beta: float) -> System:
        """The system whose norm is at most 1 if and only if the LMI holds for gamma and beta."""
        (p, m), root, system = self.system.D.shape, np.sqrt(beta), self.system
        inputs = np.where(np.arange(m) < m - self.uncertain, gamma, root)
        outputs = np.where(np.arange(p) < p - self.uncertain, 1.0, root)[:, None]
        return System(system.A, system.B / inputs, outputs * system.C, outputs * system.D / inputs)

    def accepts(self, certificate: GainCertificate) -> bool:
        """Whether the LMI holds by more than the rounding in its evaluation, so that it holds exactly."""
        system = self.weighted(certificate.gamma, certificate.beta)
        units = state_units(system.A, system.B, system.C)
        system, P = system.in_units(units), certificate.P * np.outer(units, units)
        step, out, n = np.hstack([system.A, system.B]), np.hstack([system.C, system.D]), len(P)
        supply = np.eye(step.shape[1])
        supply[:n, :n] = P
        sizes = np.abs(supply) + np.abs(step).T @ np.abs(P) @ np.abs(step) + np.abs(out).T @ np.abs(out)
        root = np.sqrt(sizes.diagonal())
        if not (np.isfinite(sizes).all() and root.all()):
            return False
        slack = (supply - step.T @ P @ step - out.T @ out) / np.outer(root, root)
        rounding = np.diag(1e-15 * (sizes / np.outer(root, root)).sum(axis=1))
        return bool(np.linalg.eigvalsh(symmetric(slack) - rounding)[0] > 0)


def certify_by_riccati(problem: GainProblem, margin: float = MARGINS[0]) -> GainCertificate | None:
    """The system must be stable."""
    sweep = Sweep(problem)
    for _ in range(4):
        gamma, beta = sweep.optimum(margin)
        if certificate := storage_for(problem, gamma, beta, margin):
            return certificate
        peak, angle = peak_gain(problem.weighted(gamma, beta))
        if peak < 1 - margin * 0.8:
            break
        sweep.add(np.array([angle]))
    return None


def storage_for(problem: GainProblem, gamma: float, beta: float, margin: float) -> GainCertificate | None:
    """P from the bounded-real Riccati equation, given that the weighted norm is 1 / (1 + margin)."""
    system = problem.weighted(gamma, beta)
    units = state_units(system.A, system.B, system.C)
    system = system.in_units(units)
    A, B, C, D = system.A, system.B, system.C, system.D
    # Part of the margin is spent on the states and part on the inputs, to make the LMI strict in both.
    state_peak = 2 * (1 + np.trace(gramian(A, B @ B.T))) / (1 - spectral_radius(A))
    R = D.T @ D - (1 - margin / 4) * np.eye(B.shape[1])
    for strictness in margin / state_peak * np.array([0.5, 1e-3, 50]):
        if solution := Equation(A, B, C.T @ C + strictness * np.eye(len(A)), R, C.T @ D).by_doubling():
            certificate = GainCertificate(gamma, beta, solution.X / np.outer(units, units))
            if problem.accepts(certificate):
                return certificate
    return None


class Sweep:
    """The LMI's condition at each of a growing set of frequencies."""

    def __init__(self, problem: GainProblem) -> None:
        self._problem = problem
        self._angles = problem.system.telling_angles()
        self._responses = problem.system.response(self._angles)

    def add(self, angles: Floats) -> None:
        self._angles, order = np.unique(np.r_[self._angles, angles], return_index=True)
        self._responses = np.concatenate([self._responses, self._problem.system.response(angles)])[order]

    def optimum(self, margin: float) -> tuple[float, float]:
        """The least gamma, and its beta, for which the weighted norm is 1 / (1 + margin)."""
        for _ in range(4):
            self._zoom(*self._least(1 + margin))
        gamma, beta = self._least(1 + margin)
        return max(gamma, self._problem.negligible) * (1 + margin), beta * (1 + margin) ** 2

    def _blocks(self) -> tuple[Complexes, Complexes, Complexes]:
        """The responses from w to r, from e to r and from w to y."""
        r, w = np.subtract(self._problem.system.D.shape, self._problem.uncertain)
        return self._responses[:, :r, :w], self._responses[:, :r, w:], self._responses[:, r:, :w]

    def _least(self, stretch: float) -> tuple[float, float]:
        """The optimum on these frequencies if |e| may be `stretch` times |y|."""
        direct, error, source = self._blocks()
        if not self._problem.uncertain:
            return float(largest_gains(direct).max()) or _NO_GAIN, 1.0
        # For the worst e: gamma^2 >= direct* (I - error error* / beta)^-1 direct + beta source* source.
        values, vectors = np.linalg.eigh(error @ _adjoint(error))
        rotated, floor = _adjoint(vectors) @ direct, values.max()
        driven = stretch**2 * _adjoint(source) @ source

        def squared_gain(excess: float) -> float:
            beta = floor * (1 + np.exp(excess))
            amplified = _adjoint(rotated) @ (rotated / (1 - values / beta)[:, :, None])
            return float(np.linalg.eigvalsh(amplified + beta * driven).max())

        best = minimize_scalar(squared_gain, bounds=(-10, 16), method="bounded", options={"xatol": 1e-3})
        return float(np.sqrt(best.fun)) or _NO_GAIN, float(floor * (1 + np.exp(best.x)))

    def _zoom(self, gamma: float, beta: float) -> None:
        """Look more closely around the highest peaks."""
        direct, error, source = self._blocks()
        root = np.sqrt(beta)
        gains = largest_gains(
            np.block(
                [[direct / gamma, error / root], [source * root / gamma, 0 * source[..., :1] * error[:, :1]]]
            )
        )
        padded = np.r_[0, gains, 0]
        peaks = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]) & (gains > 0.9 * gains.max()))
        peaks = peaks[np.argsort(-gains[peaks])[:8]]
        sides = self._angles[np.clip(peaks[:, None] + [-1, 1], 0, len(gains) - 1)]
        middles = self._angles[peaks, None]
        self.add(np.r_[(2 * middles + sides).ravel(), (middles + 2 * sides).ravel()] / 3)


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)
