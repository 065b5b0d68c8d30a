"""Bounds on the plant's signals, in terms of those that the remote side can see."""

import math
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.case import Model
from synth.errors import Infeasible
from synth.methods.residuals.envelope import READING
from synth.methods.residuals.sums import SLACK, Energy, IllConditioned, Response, covariance_root, l1_factor
from synth.numerics.modes import spectral_radius
from synth.numerics.riccati import solve_predictor
from synth.numerics.scaling import rescaled, state_units

SURE = 10.0
"""Standard deviations that a weighted sum of noise magnitudes passes with a chance below 1e-18."""

_SHORTEST_MEMORY, _NEARLY_UNSTABLE = 0.9, 1 - 1e-7


def noise_entry(model: Model) -> tuple[Floats, Floats]:
    """The B and D through which independent sources of unit variance cover the noise."""
    root = covariance_root(np.block([[model.Q, model.S], [model.S.T, model.R]]))
    return root[: len(model.A)], root[len(model.A) :]


def initial_box(model: Model) -> Floats:
    """Columns whose multiples from -1 to 1 add up to any bounded error of the initial state."""
    return np.diag(model.x0_bound)[:, model.x0_bound > 0]


class StateBound:
    """Bounds x through x+ = (A - K C) x + K y + (B - K D) u + ..., which is stable even if A is not."""

    def __init__(self, model: Model, K: Floats, least_memory: float) -> None:
        A, (Bw, Dw) = model.A - K @ model.C, noise_entry(model)
        self.K, self._A = K, A
        self.memory = max(least_memory, _SHORTEST_MEMORY, math.sqrt(spectral_radius(A)))
        rate, inner = self.memory, self.memory**1.5
        if spectral_radius(A) >= inner:
            raise IllConditioned("a mode of the plant is too slow to be told from an unstable one")
        unknown = np.hstack(
            [
                (model.Bd - K @ model.Dd) * model.bound,
                SURE * (Bw - K @ Dw),
                model.x0[:, None],
                initial_box(model),
                SURE * covariance_root(model.P0),
            ]
        )
        known = np.hstack([K, model.B - K @ model.D])
        energies = [Energy(A, column[:, None], inner) for column in known.T]
        energies.append(Energy(A, unknown * math.sqrt(unknown.shape[1]), inner))
        factors = [l1_factor(inner, rate) / rate] * known.shape[1] + [l1_factor(inner, 1.0)]
        self.gains = np.column_stack([energy.of(np.eye(len(A))) for energy in energies]) * factors
        """|x| is at most this times [y; u; 1], with y and u at their fading peaks."""

    def from_first(self, first: Floats) -> Floats:
        """What a first state within each column adds to |x|, before it fades.

        A slow signal's peak is far below its energy: its square is at most twice the product of
        that and its differences' (Agmon's inequality). Three leaves room for the checker's rounding.
        """
        n, rate = len(self._A), self.memory**1.5
        energies = [Energy(self._A, np.diag(box * math.sqrt(n)), rate) for box in first.T]
        whole, steps = (
            np.column_stack([energy.of(rows) for energy in energies])
            for rows in (np.eye(n), np.eye(n) - self._A / rate)
        )
        return np.asarray(1.01 * np.minimum(whole, np.sqrt(3 * whole) * np.sqrt(steps + 1e-6 * whole)))


def state_bound(model: Model, least_memory: float) -> StateBound:
    if spectral_radius(model.A) < _NEARLY_UNSTABLE:
        try:
            return StateBound(model, np.zeros_like(model.C.T), least_memory)
        except IllConditioned:
            pass  # Output injection moves the clustered slow poles apart.
    return StateBound(model, _injection(model), least_memory)


def _injection(model: Model) -> Floats:
    units = state_units(model.A, C=model.C)
    C = model.C * units
    lengths = np.linalg.norm(C, axis=1)
    lengths[lengths == 0] = 1.0
    try:
        gain = solve_predictor(
            rescaled(model.A, units), C / lengths[:, None], np.eye(len(units)), np.eye(len(C))
        ).L
    except Infeasible:
        raise Infeasible(
            "no output sees a mode that does not decay, so no threshold can cover its rounding errors",
            key="plant.C",
            remedy="Measure that mode, or leave it out of the model.",
        ) from None
    return np.asarray(units[:, None] * gain / lengths)


@dataclass(frozen=True)
class Magnitudes:
    """Each signal's magnitude as a matrix on the fading peaks of [ybar; u; z; eb; 1]."""

    seen: Floats
    """[ybar; u; z], as the runtime has them."""
    held: Floats
    u: Floats
    eb: Floats
    one: Floats
    y_error: Floats
    """From the true measurement to the node's reading, less a part that counts with ey."""
    u_error: Floats
    y: Floats
    """The true measurement."""
    x: Floats


def magnitudes(model: Model, order: int, U: Floats, state: StateBound) -> Magnitudes:
    """U U' is the inverse of the trigger's weight."""
    p, m = model.D.shape
    every = np.eye(p + m + order + 2)
    held, u, eb, one = every[:p], every[p : p + m], every[-2], every[-1]
    y_error = READING * (held + np.outer(abs(model.y0), one))
    u_error = READING * (u + np.outer(abs(model.u0), one))
    y = held + y_error + (1 + READING) * np.outer(np.linalg.norm(U, axis=1), eb)
    x = state.gains @ np.vstack([y, u + u_error, one])
    return Magnitudes(every[:-2], held, u, eb, one, y_error, u_error, y, x)


def reach(model: Model, omega: Floats, state: StateBound, first: Floats) -> tuple[Floats, Floats] | None:
    """Twice the largest healthy reading: the envelope's `reach`, and from each column of a first state."""
    if state.K.any():
        return None
    try:
        response = Response(model.A, model.C, state.memory)
    except IllConditioned:
        return None
    (Bw, Dw), m = noise_entry(model), len(model.inputs)
    start = response.profile(np.column_stack([model.x0, initial_box(model)]), 1)
    start += SURE * response.profile(covariance_root(model.P0), 2)
    unknown = (response.total(model.Bd) + abs(model.Dd)) @ model.bound + start.max(axis=0)
    unknown += SURE * np.hypot(response.deviation(Bw), np.linalg.norm(Dw, axis=1))
    from_u = response.total(model.B) + abs(model.D)
    unknown += READING * (from_u @ abs(model.u0) + abs(model.y0))
    # One peak stands for all the inputs, and each of them may have set it at another time.
    twice = 2 * np.sqrt(omega.diagonal()) * (1 + 4 * READING)
    free = [twice @ response.profile(np.diag(box), 1).max(axis=0) if box.any() else 0.0 for box in first.T]
    return twice @ np.column_stack([m * from_u, unknown]), np.array(free)


def defect(*terms: tuple[Floats, Floats]) -> Floats:
    """The magnitude of a sum of products that should be zero, with room for the plant's own rounding."""
    total = sum(left @ right for left, right in terms)
    return np.asarray(np.abs(total) + SLACK / 10 * sum(abs(left) @ abs(right) for left, right in terms))
