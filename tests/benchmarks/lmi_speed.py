"""A whole 20-state design against the LMIs (33) and (34) written plainly in cvxpy."""

import time

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

import synth
from tests.benchmarks.timing import seconds


def random_case(states, seed=0, **detector):
    random = np.random.default_rng(seed)
    A = random.normal(size=(states, states))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    B, C = random.normal(size=(states, 2)), random.normal(size=(3, states)) / np.sqrt(states)
    return synth.build_case(
        {"A": A, "B": B, "C": C},
        disturbance={"B": random.normal(size=(states, 3)), "D": 0.1 * np.eye(3)},
        fault={"B": B[:, :1]},
        trigger={"kind": "relative", "delta": 0.01, "omega": [1, 2, 3]},
        detector={"method": "diagnostic-observer", **detector},
    )


def plain_gammas(design):
    """Theorem 2 as printed, but with V in the residual, solved by Clarabel."""
    model, p, trigger = design.model, design.parameters, design.case.tables.trigger
    (outputs, n), s = model.C.shape, len(p.F)
    A, L = block_diag(model.A, p.F), np.vstack([np.zeros((n, outputs)), -p.L])
    gammas = []
    for B, D, to_error, to_residual in (
        (model.Bd, model.Dd, p.T @ model.Bd - p.L @ model.Dd, p.W @ p.V @ model.Dd),
        (model.B, model.D, np.zeros(p.O.shape), np.zeros(model.D.shape)),
    ):
        step = np.hstack([A, np.vstack([B, to_error]), L])
        r = np.hstack([np.zeros((outputs, n)), p.W @ p.N, to_residual, p.W @ p.V])
        y = np.hstack([model.C, np.zeros((outputs, s)), D, np.zeros((outputs, outputs))])
        x, w, e = np.split(np.eye(step.shape[1]), [n + s, n + s + B.shape[1]])
        P, squared, beta = cp.Variable((n + s, n + s), PSD=True), cp.Variable(), cp.Variable(nonneg=True)
        Sigma = step.T @ P @ step - x.T @ P @ x + r.T @ r - squared * (w.T @ w)
        Sigma += beta * (trigger.delta * y.T @ trigger.omega @ y - e.T @ trigger.omega @ e)
        cp.Problem(cp.Minimize(squared), [(Sigma + Sigma.T) / 2 << 0]).solve(solver=cp.CLARABEL)
        gammas.append(float(np.sqrt(squared.value)))
    return gammas


def measure() -> tuple[float, float]:
    """CPU seconds: ours with every certificate and the envelope, and cvxpy's for the two LMIs alone."""
    case = random_case(20)
    ours, design = seconds(lambda: synth.design(case)), synth.design(case)
    start = time.process_time()
    gammas = plain_gammas(design)
    theirs = time.process_time() - start
    np.testing.assert_allclose([design.parameters.gamma1, design.parameters.gamma2], gammas, rtol=5e-3)
    return ours, theirs
