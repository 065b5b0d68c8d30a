"""The plant as a filter needs it that takes in one channel at a time, and perhaps only as an interval."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from synth.arrays import Array, Flags, Floats, Record, added, symmetric
from synth.case import Case, Model
from synth.errors import Infeasible
from synth.methods.gaussian import noise_floor, start_covariance, with_disturbance
from synth.methods.start.prior import unknown_start
from synth.numerics.coordinates import conditioner, stored_storage, transformed
from synth.numerics.lyapunov import lyapunov_certificate
from synth.numerics.modes import describe_mode, spectral_radius, undetectable_modes
from synth.numerics.riccati import solve_predictor
from synth.numerics.sampling import hold, sampled_noise


class FilterModel(Record):
    """x+ = A x + B u + Bf f + w,  y = C x + D u + Df f + v, where w and each component of v are independent.

    An interval cannot be whitened. So if the plant's measurement noise is correlated, across
    channels or with w, it follows the plant's states as a state of its own, and `r` is zero.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    Bf: Array
    Df: Array
    Q: Array
    r: Array
    """The variances of v."""
    sigma: Array
    """The standard deviation of each output's measurement noise, be it in v or in the state."""
    floor: Array
    """Variance added to each output's noise, because the case's R is singular or to cover its tolerances."""
    x0: Array
    P0: Array
    U0: Array | None = added()
    """Unless the start is known, the plant's x0 has the further covariance U0 U0', which is very wide."""
    moving: Array | None = added()
    """Variance added to each state's noise, for disturbances that move between samples."""

    @property
    def step_variance(self) -> Floats:
        """What one step's noise adds to each output: the least that a prediction can be off by."""
        return np.asarray(np.sum(self.C @ self.Q * self.C, axis=1) + self.r)


def filter_model(model: Model, *, correlations: bool = True) -> FilterModel:
    """Disturbances and `x0_bound` count as Gaussian, with their bounds as standard deviations.

    Without `correlations`, S and what lies off R's diagonal are left out.
    """
    Q, R, S = with_disturbance(model.Q, model.R, model.S, model.Bd, model.Dd, model.bound)
    P0, floor = start_covariance(model), noise_floor(model, Q, R)
    R = R + np.diag(floor)
    r, p = np.diag(R).copy(), len(R)
    parts = {key: getattr(model, key) for key in ("A", "B", "C", "D", "Bf", "Df", "x0")}
    plain = FilterModel(**parts, Q=Q, r=r, sigma=np.sqrt(r), floor=floor, P0=P0)
    if not (correlations and (S.any() or (R - np.diag(r)).any())):
        return plain
    J = np.linalg.solve(R, S.T).T
    changes = {key: np.pad(parts[key], ((0, p), (0, 0))) for key in ("B", "Bf")} | {
        "A": np.pad(np.hstack([model.A, J]), ((0, p), (0, 0))),
        "C": np.hstack([model.C, np.eye(p)]),
        "Q": block_diag(_remainder(Q, J @ S.T), R),
        "r": np.zeros(p),
        "x0": np.pad(model.x0, (0, p)),
        "P0": block_diag(P0, R),
    }
    return FilterModel(**dict(plain) | changes)


def case_filter(case: Case, further_noise: float = 0.0, *, correlations: bool = True) -> FilterModel:
    """The same for all that the case allows. Each output gets `further_noise` times one step's variance."""
    model, moving = case.model, moving_variance(case)
    further = further_noise * filter_model(model).step_variance
    noisier = model.model_copy(update={"Q": model.Q + np.diag(moving), "R": model.R + np.diag(further)})
    made = filter_model(noisier, correlations=correlations)
    return made.model_copy(update={"floor": made.floor + further, "moving": moving if moving.any() else None})


def moving_variance(case: Case) -> Floats:
    """For each state, a variance that covers what disturbances do beyond their mean over a sample.

    Held, one adds g d to the state. Moving, it adds a vector from the ellipsoid of dt times its Gramian.
    """
    table, plant, model = case.tables.disturbance, case.tables.plant, case.model
    assert case.tables.detector is not None
    if not case.moves_between_samples or case.tables.detector.variant == "published":
        return np.zeros(len(model.A))
    assert table is not None and table.B is not None
    B = table.B * model.bound
    held = hold(plant.A, B, model.dt)[1]
    rest = np.abs(model.dt * sampled_noise(plant.A, B @ B.T, model.dt) - held @ held.T)
    scale = np.sqrt(rest.diagonal())
    dominant = scale * (rest @ np.divide(1, scale, out=np.zeros(len(scale)), where=scale > 0))
    return np.pad(np.minimum(dominant, len(rest) * rest.diagonal()), (0, len(model.A) - len(rest)))


def starting_anywhere(given: FilterModel, model: Model, working: Flags | slice = slice(None)) -> FilterModel:
    """The same filter, for a start that only the `working` outputs tell."""
    seen = (model.C / np.sqrt(given.step_variance)[:, None])[working]
    return given.model_copy(update={"U0": unknown_start(model.A, seen)})


def _remainder(Q: Floats, explained: Floats) -> Floats:
    """Q - explained, without the negative eigenvalues that rounding leaves where the two cancel."""
    scale = np.sqrt(np.diag(Q))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(symmetric(Q - explained) / np.outer(divisor, divisor))
    root = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return symmetric(root @ root.T)


def step_responses(model: Model | FilterModel, steps: int) -> Floats:
    """(steps, outputs, faults): what each fault does to the outputs from the step at which it becomes 1."""
    x, responses = np.zeros_like(model.Bf), []
    for _ in range(steps):
        responses.append(model.C @ x + model.Df)
        x = model.A @ x + model.Bf
    return np.array(responses)


def early_effect(model: FilterModel, steps: int) -> Floats:
    """For each fault, the sum of squares of the first `steps` samples in which a step of 1 shows.

    Each output is measured against the noise that one step brings it.
    """
    squares = np.sum(step_responses(model, len(model.A) + steps) ** 2 / model.step_variance[:, None], axis=1)
    return np.array([np.trim_zeros(column, "f")[:steps].sum() for column in squares.T])


def require_visible(model: Model, working: Flags | slice = slice(None)) -> None:
    """Raise unless the `working` outputs show every unstable mode and every fault, and all are noisy."""
    filter_model(model)
    for mode in undetectable_modes(model.A, model.C[working])[:1]:
        problem = f"no output sees the mode at {describe_mode(mode)}, so no filter can follow it"
        raise Infeasible(problem, key="plant.C", remedy="Add a sensor that does, or remove the mode.")
    require_faults_shown(model, working)


def require_faults_shown(model: Model, working: Flags | slice = slice(None)) -> None:
    shown = step_responses(model, len(model.A) + 1)[:, working].any(axis=(0, 1))
    for name in np.array(model.faults)[~shown][:1]:
        remedy = "Add a sensor that it affects, or remove the fault."
        raise Infeasible(f"the fault {name} reaches no output", key="fault", remedy=remedy)


def filter_certificate(A: Floats, L: Floats, C: Floats) -> dict[str, object]:
    """A stored Lyapunov function for A - L C as the checker forms it, without rounding."""
    J = conditioner(A - L @ C)
    closed = transformed(J, np.hstack([A, -L]), np.vstack([np.eye(len(A)), C])).A
    return stored_storage(lyapunov_certificate(closed), J)


def detectability_certificate(model: Model, working: Flags | slice = slice(None)) -> dict[str, Any]:
    """A gain L, zero but for the `working` outputs, and a P that shows A - L C to be stable.

    Empty if floating point finds none; the checker then decides a small plant without it.
    """
    C, L = model.C[working], np.zeros(model.C.T.shape)
    try:
        if spectral_radius(model.A) >= 1 - 1e-9:
            sizes = np.maximum(np.sum(C**2, axis=1), 1e-300)
            L[:, working] = solve_predictor(model.A, C, np.eye(len(model.A)), np.diag(sizes)).L
        storage = filter_certificate(model.A, L, model.C)
    except Infeasible:
        return {}
    return {"detectability": {"L": L.tolist(), **storage}}
