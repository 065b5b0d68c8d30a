"""Theorem 1 and Algorithm 1: the optimal gain and weight, and the observer around them."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from synth.arrays import Floats, symmetric
from synth.case import Model
from synth.case.shapes import shaped
from synth.errors import Infeasible, InputError
from synth.methods.diagnostic_observer.parameters import PostFilter
from synth.methods.diagnostic_observer.settings import Settings
from synth.methods.diagnostic_observer.unknowns import Unknowns
from synth.methods.residuals import Generator
from synth.numerics.coordinates import conditioner, in_coordinates, is_identity
from synth.numerics.covariance import compressed
from synth.numerics.lyapunov import gramian
from synth.numerics.modes import describe_mode, spectral_radius, unstable_modes
from synth.numerics.norms import System
from synth.numerics.riccati import Predictor, solve_predictor
from synth.numerics.scaling import damped, state_units

FLOOR = 1e-3
"""The noise given to each output if (16) has no useful solution without, relative to the output's size."""
_STATE_FLOOR = 0.01
"""The same for each state, if an undisturbed mode does not decay."""
_STALLED = 1e-6
"""Rounding can move a zero of G_d on the unit circle, and so a pole of the observer, this far inside."""


@dataclass(frozen=True)
class Choices:
    """The user's matrices, at their full sizes."""

    T: Floats
    V: Floats
    L: Floats | None

    @classmethod
    def of(cls, settings: Settings, model: Model) -> "Choices":
        p, n = model.C.shape
        T: Floats = np.eye(n)
        V: Floats = np.eye(p)
        L = None
        if settings.T is not None:
            T = shaped(settings.T, None, n, "detector.T", "observer states x states")
        if settings.V is not None:
            V = shaped(settings.V, p, p, "detector.V", "outputs x outputs")
        if settings.L is not None:
            L = shaped(settings.L, len(T), p, "detector.L", "observer states x outputs")
        if (rank := _rank(T)) < n:
            problem = f"the rank is {rank} but must be {n}, the number of states"
            raise InputError(problem, key="detector.T", remedy="Make its columns independent, or remove it.")
        if (rank := _rank(V)) < p:
            problem = f"the matrix is singular: its rank is {rank} and not {p}"
            raise InputError(problem, key="detector.V", remedy="Make it invertible, or remove it.")
        return cls(T, V, L)


def _rank(M: Floats) -> int:
    """The rank, judged with rows and columns brought to one size."""
    for _ in range(30 if M.size else 0):
        for axis in (0, 1):
            M = M / np.sqrt(np.abs(M).max(axis=axis, keepdims=True) + 1e-300)
    return int(np.linalg.matrix_rank(M, rtol=1e-10)) if M.size else 0


@dataclass(frozen=True)
class Optimum:
    """The solution of (16) for T = I. For any other T, X is T X T' and the gain is T times this one."""

    predictor: Predictor
    floor: Floats
    """The variance added to each output."""
    units: Floats
    """The sizes that the states have in this design."""
    sources: Floats | None = None
    """[B; D] of the white signals that it is optimal for, if they are not the paper's."""
    whitener: Floats | None = None
    """W V, if it is not the paper's symmetric one."""


def solve_optimum(unknowns: Unknowns, gamma_d: float) -> Optimum:
    return _solve(unknowns.case.model, unknowns.plant, unknowns.error_entry(gamma_d), unknowns.J)


def solve_weighted(model: Model, sources: Floats) -> Optimum:
    """For other sources than the paper's. The result does not depend on the units of the outputs."""
    n, J, no_error = len(model.A), conditioner(damped(model.A)), np.zeros((len(model.C), 0))
    sources = compressed(sources)
    try:
        optimum = _solve(model, System(model.A, sources[:n], model.C, sources[n:]), no_error, J)
    except Infeasible:
        if not unstable_modes(model.A):
            raise
        sources = np.hstack([sources, np.pad(_state_floor(model, sources), ((0, len(model.C)), (0, 0)))])
        optimum = _solve(model, System(model.A, sources[:n], model.C, sources[n:]), no_error, J)
    deviations = np.sqrt(optimum.predictor.innovation.diagonal())
    correlation = optimum.predictor.innovation / np.outer(deviations, deviations)
    return replace(
        optimum, sources=sources, whitener=_whitener(correlation, np.eye(len(deviations))) / deviations
    )


def _state_floor(model: Model, sources: Floats) -> Floats:
    """A filter never corrects an integrator that nothing disturbs. This disturbs every state a little."""
    plant = System(model.A, sources[: len(model.A)], model.C, sources[len(model.A) :])
    seen = model.C / _output_sizes(model, plant, plant.D @ plant.D.T)[:, None]
    units = state_units(model.A, np.hstack([model.B, model.Bf, plant.B]), seen)
    return np.diag(_STATE_FLOOR * units / np.abs(seen * units).max())


def _solve(model: Model, plant: System, error: Floats, J: Floats) -> Optimum:
    weight = plant.D @ plant.D.T + error @ error.T
    found, floor = _solve_with_floor(in_coordinates(plant, J), weight, _output_sizes(model, plant, weight))
    back = np.linalg.inv(J)
    predictor = Predictor(symmetric(back @ found.P @ back.T), back @ found.L, found.innovation)
    seen = plant.C / np.sqrt(predictor.innovation.diagonal())[:, None]
    return Optimum(predictor, floor, state_units(plant.A, plant.B, seen))


def _solve_with_floor(plant: System, weight: Floats, sizes: Floats) -> tuple[Predictor, Floats]:
    """Lemma 2 needs a regular weight and no zero on the unit circle. A little noise gives it both."""
    A, C, Q, S = plant.A, plant.C, plant.B @ plant.B.T, plant.B @ plant.D.T
    if np.linalg.eigvalsh(weight / np.outer(sizes, sizes))[0] >= 1e-12:
        with suppress(Infeasible):
            found = solve_predictor(A, C, Q, weight, S)
            if 1 - spectral_radius(A - found.L @ C) > min(_STALLED, (1 - spectral_radius(damped(A))) / 100):
                return found, np.zeros(len(C))
    floor = (FLOOR * sizes) ** 2
    return solve_predictor(A, C, Q, weight + np.diag(floor), S), floor


def _output_sizes(model: Model, plant: System, weight: Floats) -> Floats:
    """Each output's RMS under a white d or, if d does not reach it, under a white fault or input."""
    variances = weight.diagonal().copy()
    for system in (
        plant,
        System(model.A, model.Bf, model.C, model.Df),
        System(model.A, model.B, model.C, model.D),
    ):
        missing = (variances == 0) | (system is plant)
        if missing.any():
            variances[missing] += output_variances(system)[missing]
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def output_variances(system: System) -> Floats:
    """Under unit white noise. Terms that cancel leave a small share, so that rounding never sets a size."""
    X, C = gramian(damped(system.A), system.B @ system.B.T), system.C
    return np.abs((C @ X * C).sum(axis=1)) + 1e-8 * C**2 @ np.abs(X.diagonal()) + (system.D**2).sum(axis=1)


def build_observer(model: Model, choices: Choices, optimum: Optimum) -> Generator:
    """(15), (24) and (25)."""
    T, V = choices.T, choices.V
    L = T @ optimum.predictor.L if choices.L is None else choices.L
    inverse = _left_inverse(T, optimum.units)

    def divided(M: Floats) -> Floats:
        """M T^+, refined once so that it gives M again when multiplied by T."""
        rough = M @ inverse
        return rough + (M - rough @ T) @ inverse

    F = divided(T @ model.A - L @ model.C)
    for mode in unstable_modes(F):
        problem = f"the observer has the unstable mode {describe_mode(mode)}"
        if choices.L is None:
            raise Infeasible(
                problem, key="detector.T", remedy="Choose one of better condition, or remove it."
            )
        raise Infeasible(problem, key="detector.L", remedy="Change it, or remove it to get the optimal gain.")
    W = _whitener(optimum.predictor.innovation, V)
    if optimum.whitener is not None:
        W = np.linalg.solve(V.T, optimum.whitener.T).T
    O, N, Q = T @ model.B - L @ model.D, divided(V @ model.C), V @ model.D
    return Generator(T=T, F=F, O=O, L=L, V=V, N=N, Q=Q, W=W)


def _left_inverse(T: Floats, units: Floats) -> Floats:
    """The pseudo-inverse. Where that would mix rows of very different size, they are evened out first."""
    if is_identity(T):
        return T
    scaled = T * units
    sizes = np.ones(len(T))
    if np.linalg.cond(scaled) > 1e4:
        sizes = np.where(T.any(axis=1), np.linalg.norm(scaled, axis=1), 1.0)
    scaled = scaled / sizes[:, None]
    if np.linalg.cond(scaled) > 1e7:
        problem = "it mixes states of such different sizes that rounding would lose the smaller"
        raise Infeasible(problem, key="detector.T", remedy="Scale its columns to the states, or remove it.")
    return units[:, None] * np.linalg.pinv(scaled) / sizes


def _whitener(innovation: Floats, V: Floats) -> Floats:
    """(V innovation V')^(-1/2), as the polar factor of a triangular whitener, which any units suit."""
    whitener = solve_triangular(np.linalg.cholesky(innovation), np.linalg.inv(V), lower=True)
    left, _, right = np.linalg.svd(whitener)
    return (left @ right).T @ whitener


def post_filter(model: Model, choices: Choices, optimum: Optimum) -> PostFilter:
    """(22) and (26), for the user's gain.

    The filter's state q and the observer's z reach r only as z + q, which obeys the observer's
    equation with the gain L + L0 V. That is the optimal gain, so the two run as one optimal observer.
    """
    assert choices.L is not None
    combined = build_observer(model, replace(choices, L=None), optimum)
    return PostFilter(L0=np.linalg.solve(choices.V.T, (combined.L - choices.L).T).T, combined=combined)
