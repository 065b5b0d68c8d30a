"""Theorem 2: the gains gamma1 and gamma2 of the LMIs (33) and (34), and the terms of the threshold (35)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from synth.arrays import Floats
from synth.errors import Infeasible
from synth.methods.diagnostic_observer.parameters import WindowTerms
from synth.methods.diagnostic_observer.settings import Settings
from synth.methods.diagnostic_observer.unknowns import Unknowns
from synth.methods.residuals import Generator
from synth.numerics.coordinates import conditioner, transformed, triangulariser
from synth.numerics.gains import MARGINS, GainCertificate, GainProblem, certify_by_riccati
from synth.numerics.gains_sdp import certify_by_solver
from synth.numerics.norms import System

MAX_SOLVER_STATES = 100
"""Of plant and observer together. An interior-point step costs the sixth power of this."""
_FALLBACK_STATES = 24
_LEAK = 1e-6
"""The least share of y that is taken to reach r. It leaves room for the rounding of the observer."""
_UPWARD = 1 + 1e-9


@dataclass(frozen=True)
class Gain:
    """gamma and beta as (33) or (34) has them. Its P is J' P J."""

    gamma: float
    beta: float
    P: Floats
    J: Floats


def gain_problem(observer: Generator, unknowns: Unknowns, J: Floats, *, known: bool) -> GainProblem:
    """The LMI (34) if `known` and else (33), on the system (31) with the state J [x; T x - z].

    The rounded observer misses the Luenberger conditions by a little, and that defect is kept.
    """
    T, F, O, L, V, N, Q, W = (getattr(observer, symbol) for symbol in "TFOLVNQW")
    plant, M = _plant(unknowns, known), unknowns.M
    (p, n), s, w = plant.C.shape, len(F), plant.B.shape[1]
    if unknowns.relative_error:
        error, watched, uncertain = np.linalg.inv(M), max(unknowns.relative_error, _LEAK) * M, p
    else:
        # Send-on-delta bounds ey whatever y is, so that ey is one more disturbance.
        error = np.zeros((p, 0)) if known or not unknowns.absolute_error else unknowns.error_entry(0)
        watched, uncertain = _LEAK * W @ V, 0
    to_x, to_e, to_w, to_ey = np.split(np.eye(n + s + w + error.shape[1]), np.cumsum([n, s, w]))
    y, u = plant.C @ to_x + plant.D @ to_w, to_w if known else np.zeros((O.shape[1], to_w.shape[1]))
    # No entry of these factors is rounded. The first gives [x+; y; ey; z; u], the second [x+; e+; r; y].
    signals = np.vstack([plant.A @ to_x + plant.B @ to_w, y, error @ to_ey, T @ to_x - to_e, u])
    step = np.block(
        [
            [np.eye(n, len(signals))],
            [T, -L, -L, -F, -O],
            [np.zeros((p, n)), V, V, -N, -Q],
            [np.eye(p, len(signals), n)],
        ]
    )
    weighted = transformed(J, block_diag(np.eye(n + s), W, watched), step, signals)
    # W makes gamma1 about 1, unless d reaches no output and rounding is all that is left.
    return GainProblem(weighted, uncertain, negligible=0.0 if known else 1e-3)


def _plant(unknowns: Unknowns, known: bool) -> System:
    model = unknowns.case.model
    return System(model.A, model.B, model.C, model.D) if known else unknowns.plant


def certify(observer: Generator, unknowns: Unknowns, settings: Settings, *, known: bool) -> Gain | None:
    """gamma2 if `known` and else gamma1. None if there is no certificate, and the threshold needs none."""
    plant, absolute = _plant(unknowns, known), 0.0 if known else unknowns.absolute_error
    if not (plant.B.any() or plant.D.any() or absolute):
        return Gain(0.0, 0.0, np.zeros((0, 0)), np.zeros((0, 0)))

    @cache
    def posed(coordinates: Callable[[Floats], Floats]) -> tuple[GainProblem, Floats]:
        J = block_diag(coordinates(plant.A), coordinates(observer.F))
        return gain_problem(observer, unknowns, J, known=known), J

    solvers = _solvers(settings, len(plant.A) + len(observer.F))
    for solve, margin, coordinates in product(solvers, MARGINS, (conditioner, triangulariser)):
        problem, J = posed(coordinates)
        if found := solve(problem, margin=margin):
            beta = (found.gamma / absolute) ** 2 if absolute else found.beta * bool(problem.uncertain)
            return Gain(found.gamma, beta, found.P, J)
    if settings.windowed or settings.solver in ("clarabel", "scs"):
        remedy = 'Use solver = "auto" and the envelope threshold, which needs none.'
        raise Infeasible(f"no certificate was found for gamma{1 + known}", key="detector", remedy=remedy)
    return None


def _solvers(settings: Settings, states: int) -> list[Callable[..., GainCertificate | None]]:
    if settings.solver == "clarabel" or settings.solver == "scs":
        return [partial(certify_by_solver, solver=settings.solver)]
    if settings.solver == "auto" and states <= _FALLBACK_STATES:
        return [certify_by_riccati, partial(certify_by_solver, solver="clarabel")]
    return [certify_by_riccati]


def window_terms(unknowns: Unknowns, settings: Settings, first: Gain | None) -> WindowTerms:
    """The energy of d in a window, and what send-on-delta adds to the threshold. Both are rounded up."""
    bound: Floats = unknowns.case.model.bound
    stated = settings.disturbance_energy
    squared = settings.window * float(bound @ bound) if stated is None else stated**2
    if unknowns.sources:
        quantile = chdtri(settings.window * unknowns.sources, settings.false_alarm_rate)
        squared += unknowns.noise_level**2 * float(quantile)
    energy, level = float(np.sqrt(squared)) * _UPWARD, 0.0
    if first and unknowns.absolute_error:
        part = first.gamma * energy / np.sqrt(settings.window)
        error = np.sqrt(first.beta) * (unknowns.case.tables.trigger.delta or 0)
        level = float(np.hypot(part, error) * _UPWARD - part)
    return WindowTerms(disturbance_energy=energy, trigger_level=level)
