"""Theorem 2: the gains gamma1 and gamma2 of the LMIs (33) and (34), and the terms of the threshold (35)."""

import numpy as np
from flint import arb_mat, ctx
from scipy.linalg import block_diag
from scipy.special import chdtri

from synth.arrays import Floats
from synth.errors import Infeasible
from synth.methods.diagnostic_observer.parameters import WindowTerms
from synth.methods.diagnostic_observer.settings import Settings
from synth.methods.diagnostic_observer.unknowns import Unknowns
from synth.methods.residuals import Generator
from synth.numerics.gains import GainCertificate, GainProblem, certify_by_riccati
from synth.numerics.gains_sdp import certify_by_solver
from synth.numerics.norms import System

MAX_SOLVER_STATES = 100
"""Of plant and observer together. An interior-point step costs the sixth power of this."""
_FALLBACK_STATES = 24
_LEAK = 1e-6
"""The least share of y that is taken to reach r. It leaves room for the rounding of the observer."""
_UPWARD = 1 + 1e-9


def augmented(observer: Generator, plant: System, known: bool) -> System:
    """(31), from [w; ey] to [r; y] with the state [x; T x - z], where w is u if `known` and else d.

    The rounded observer misses the Luenberger conditions by a little, and that defect is kept.
    """
    T, F, O, L, V, N, Q, W = (getattr(observer, symbol) for symbol in "TFOLVNQW")
    (p, n), (s, w) = plant.C.shape, (len(F), plant.B.shape[1])
    step, measured = np.hstack([plant.A, plant.B]), np.hstack([plant.C, plant.D])
    # What [x; w] adds to the next error and to the residual while the error is zero.
    ours = np.block([[T, -L, -F, -O * known], [np.zeros((p, n)), V, -N, -Q * known]])
    fed = np.eye(O.shape[1], n + w, n)
    added = _product(ours, np.vstack([step, measured, T @ np.eye(n, n + w), fed]))
    return System(
        np.block([[plant.A, np.zeros((n, s))], [added[:s, :n], F]]),
        np.block([[plant.B, np.zeros((n, p))], [added[:s, n:], -L]]),
        np.block([[W @ added[s:, :n], W @ N], [plant.C, np.zeros((p, s))]]),
        np.block([[W @ added[s:, n:], W @ V], [plant.D, np.zeros((p, p))]]),
    )


def _product(left: Floats, right: Floats) -> Floats:
    """With every entry right to its own last digits, however much its terms cancel."""
    with ctx.workprec(256):
        balls = arb_mat(left.tolist()) * arb_mat(right.tolist())
    return np.array([float(ball.mid()) for ball in balls.entries()]).reshape(len(left), -1)


def gain_problem(observer: Generator, unknowns: Unknowns, *, known: bool) -> GainProblem | None:
    """The LMI (34) if `known` and else (33), or None if there is no such input."""
    model = unknowns.case.model
    plant = System(model.A, model.B, model.C, model.D) if known else unknowns.plant
    absolute = 0.0 if known else unknowns.absolute_error
    if not (plant.B.any() or plant.D.any() or absolute):
        return None
    system, (p, w), M = augmented(observer, plant, known), plant.D.shape, unknowns.M
    if unknowns.relative_error:
        inputs, to_y, uncertain = np.linalg.inv(M), max(unknowns.relative_error, _LEAK) * M, p
    else:
        # Send-on-delta bounds ey whatever y is, so that ey is one more disturbance.
        inputs = absolute * np.linalg.inv(M) if absolute else np.zeros((p, 0))
        to_y, uncertain = _LEAK * observer.W @ observer.V, 0
    right, left = block_diag(np.eye(w), inputs), block_diag(np.eye(p), to_y)
    weighted = System(system.A, system.B @ right, left @ system.C, left @ system.D @ right)
    # W makes gamma1 about 1, unless d reaches no output and rounding is all that is left.
    return GainProblem(weighted, uncertain, negligible=0.0 if known else 1e-3)


def certify(
    observer: Generator, unknowns: Unknowns, settings: Settings, *, known: bool
) -> GainCertificate | None:
    """gamma, beta and P as (33) or (34) has them. None if there is none, and the threshold needs none."""
    problem = gain_problem(observer, unknowns, known=known)
    if problem is None:
        return GainCertificate(0.0, 0.0, np.zeros((0, 0)))
    found = _solve(problem, settings)
    if found is None:
        if settings.windowed or settings.solver in ("clarabel", "scs"):
            problem_text = f"no certificate was found for gamma{2 if known else 1}"
            remedy = 'Use solver = "auto" and the envelope threshold, which needs none.'
            raise Infeasible(problem_text, key="detector", remedy=remedy)
        return None
    if unknowns.absolute_error and not known:
        return GainCertificate(found.gamma, (found.gamma / unknowns.absolute_error) ** 2, found.P)
    return found if problem.uncertain else GainCertificate(found.gamma, 0.0, found.P)


def _solve(problem: GainProblem, settings: Settings) -> GainCertificate | None:
    if settings.solver == "clarabel" or settings.solver == "scs":
        return certify_by_solver(problem, settings.solver)
    found = certify_by_riccati(problem)
    if found is None and settings.solver == "auto" and len(problem.system.A) <= _FALLBACK_STATES:
        return certify_by_solver(problem, "clarabel")
    return found


def window_terms(unknowns: Unknowns, settings: Settings, first: GainCertificate | None) -> WindowTerms:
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
