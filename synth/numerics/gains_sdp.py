"""The LMI of `gains` as a semidefinite programme in cvxpy. No solver's status is believed."""

import warnings
from contextlib import suppress
from typing import Any, Literal

import numpy as np

from synth.arrays import symmetric
from synth.numerics.gains import MARGINS, GainCertificate, GainProblem, storage_for
from synth.numerics.norms import largest_gains
from synth.numerics.scaling import state_units

Solver = Literal["clarabel", "scs"]

_OPTIONS: dict[Solver, dict[str, Any]] = {
    "clarabel": {},
    "scs": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 50_000},
}


def certify_by_solver(
    problem: GainProblem, solver: Solver, margin: float = MARGINS[0]
) -> GainCertificate | None:
    """The solver finds gamma and beta. If its own P misses the LMI, the Riccati equation supplies one."""
    found = minimise(problem, solver, margin)
    if found is None or problem.accepts(found):
        return found
    return storage_for(problem, found.gamma, found.beta, margin)


def minimise(problem: GainProblem, solver: Solver, margin: float) -> GainCertificate | None:
    """The solver's answer, unchecked, with gamma and beta raised by the margin."""
    import cvxpy as cp

    gamma_unit, beta_unit = _rough_optimum(problem)
    system = problem.weighted(gamma_unit, beta_unit)
    units = state_units(system.A, system.B, system.C)
    system = system.in_units(units)
    n, (r, w) = len(units), np.subtract(system.D.shape, problem.uncertain)
    step, outputs = np.hstack([system.A, system.B]), np.hstack([system.C, system.D])
    to_x, to_w, to_e = np.split(np.eye(step.shape[1]), [n, n + w])
    to_r, to_y = outputs[:r], outputs[r:] * (1 + margin)

    P, squared_gain, beta = cp.Variable((n, n), symmetric=True), cp.Variable(), cp.Variable(nonneg=True)
    lmi = step.T @ P @ step - to_x.T @ P @ to_x + to_r.T @ to_r - squared_gain * (to_w.T @ to_w)
    lmi += beta * (to_y.T @ to_y - to_e.T @ to_e)
    # A is stable, so the LMI implies P >= 0.
    constraints = [(lmi + lmi.T) / 2 << 0, squared_gain >= (problem.negligible / gamma_unit) ** 2]
    programme = cp.Problem(cp.Minimize(squared_gain), constraints)
    with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
        programme.solve(solver=solver.upper(), **_OPTIONS[solver])
    if P.value is None or not squared_gain.value or squared_gain.value < 0:
        return None
    multiplier = max(float(beta.value or 0), 1e-9) if problem.uncertain else 1.0
    return GainCertificate(
        gamma_unit * float(np.sqrt(squared_gain.value)) * (1 + margin),
        beta_unit * multiplier * (1 + margin) ** 2,
        symmetric(P.value) / np.outer(units, units),
    )


def _rough_optimum(problem: GainProblem) -> tuple[float, float]:
    """gamma and beta by the triangle inequality, as units that leave the solver numbers near 1."""
    responses = problem.system.response(problem.system.telling_angles())
    r, w = np.subtract(problem.system.D.shape, problem.uncertain)
    direct, error, source = (
        float(largest_gains(part).max())
        for part in (responses[:, :r, :w], responses[:, :r, w:], responses[:, r:, :w])
    )
    gamma = max(direct + error * source, problem.negligible) or 1.0
    return gamma, gamma * error / source if source else 1.0
