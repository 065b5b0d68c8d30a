"""The compensated estimator's allowance for attacks, and the bound on its error.

Dividing packets by 1 - alpha turns the attack into zero-mean noise in proportion to the
measurement, plus a small bias from the forged values. Terms whose correlation is unknown are
combined by Young's inequality, E|a + b|^2 <= (1 + t) E|a|^2 + (1 + 1/t) E|b|^2, at its best t.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.arrays import Floats, symmetric
from synth.case import Case
from synth.errors import Infeasible, InputError
from synth.methods.attack_robust.filters import Fitted, covariance_bound, joint_noise
from synth.methods.attack_robust.parameters import Compensation
from synth.methods.attack_robust.settings import positive_sizes, settings_of
from synth.methods.attack_robust.transforms import excursions
from synth.numerics.covariance import factor
from synth.numerics.lyapunov import gramian
from synth.numerics.modes import spectral_radius
from synth.numerics.scaling import power_of_two, rescaled
from synth.simulation.process import healthy_inputs

TAU_PAIRS = (
    "operating point, against all that varies",
    "inputs and initial state, against faults and disturbances",
    "faults, against disturbances",
    "measurement, against hold error",
)
RHO_PAIRS = (
    "noise, against the next four",
    "hold error, against the next three",
    "fault's change, against the next two",
    "disturbance, against initial error",
    "all those and the attack's scatter, against the forged values",
)

_MAX_LAGS = 2**15
_ROOM = 1e-4
"""For the lags left out, and for rounding."""


@dataclass(frozen=True)
class Allowance:
    """What is known before the gain is: the limits, and how large a packet can be."""

    limits: dict[str, Any]
    Y: Floats
    held: Floats
    """As Y, for the held packet."""
    tau: Floats
    certificates: dict[str, Any]

    @property
    def scatter(self) -> float:
        """The variance of the factor by which a compensated packet differs from the measurement."""
        return float(self.limits["alpha"] / (1 - self.limits["alpha"]))


def require_compensable(case: Case) -> None:
    channel, remedy = case.tables.channel, 'or set defence = "gated"'
    if case.tables.trigger.kind == "relative":
        problem = "the compensated estimator needs a bound on how far a reading can move unsent"
        raise Infeasible(problem, key="trigger.kind", remedy=f'Use "send-on-delta", {remedy}.')
    if channel.attack_probability == 1:
        problem = "every packet is forged, so there is nothing to compensate"
        raise Infeasible(problem, key="channel.attack_probability", remedy=f"Lower it, {remedy}.")
    if channel.attack_probability and channel.attack_signal and not channel.attack_bound:
        problem = "the compensated estimator needs a bound on the forged values"
        raise InputError(problem, key="channel.attack_bound", remedy=f"Give one, {remedy}.")


def allowance(case: Case, fault_step: Floats, units: Floats) -> Allowance:
    """Sizes of measurements are compared in the given units of the outputs."""
    model, channel = case.model, case.tables.channel
    low, high = _input_range(case)
    limits: dict[str, Any] = {
        "alpha": channel.attack_probability,
        "beta": channel.attack_bound,
        "fault_step": fault_step,
        "fault_bound": positive_sizes(case, "fault_bound", len(fault_step), "fault", 10 * fault_step),
        "u_centre": (high + low) / 2,
        "u_radius": (high - low) / 2,
    }
    certificates: dict[str, Any] = {}
    if settings_of(case).output_bound is not None or not channel.attack_probability:
        # Without attacks Y has no effect, and an unstable plant need not be asked for it.
        peaks = positive_sizes(case, "output_bound", len(model.C), "output", 0.0)
        Y, sizes = (peaks / units).sum() * np.diag(peaks * units), [0.0] * 4
    else:
        Y, sizes, certificates = _output_moment(case, limits, units)
    Y = symmetric(Y) + _ROOM * len(Y) * np.diag(Y.diagonal())
    hold = _hold_error(case)
    roots = np.sqrt([M.diagonal() @ units**-2 for M in (Y, hold @ hold.T)])
    held = Y + hold @ hold.T
    if roots.all():
        held = roots.sum() * (Y / roots[0] + hold @ hold.T / roots[1])
    return Allowance(limits, Y, held, np.append(_best_scalars(sizes), _best_scalars(roots)), certificates)


def _input_range(case: Case) -> tuple[Floats, Floats]:
    """The least and the largest u - u0 of the scenarios, whose inputs stand for those in service."""
    inputs = [healthy_inputs(case, each, 100_000) for each in case.tables.scenario]
    u = np.vstack(inputs or [case.model.u0]) - case.model.u0
    return u.min(axis=0), u.max(axis=0)


def _hold_error(case: Case) -> Floats:
    """A matrix whose product with some vector of norm at most 1 is the held packet's error."""
    trigger, p = case.tables.trigger, len(case.model.C)
    if trigger.kind == "periodic":
        return np.zeros((p, p))
    assert trigger.delta is not None and trigger.omega is not None
    return np.asarray(trigger.delta * np.linalg.cholesky(np.linalg.inv(trigger.omega)))


def _output_moment(
    case: Case, limits: dict[str, Any], units: Floats
) -> tuple[Floats, list[float], dict[str, Any]]:
    """Y, from the operating point and every lag of every bounded signal; and the sizes of its parts."""
    model, u, radius = case.model, limits["u_centre"], limits["u_radius"]
    rows = _lags(model.C, model.A)
    if rows is None:
        problem = "the compensated estimator needs the sensors' range, as the plant is unstable or very slow"
        raise Infeasible(problem, key="detector.output_bound", remedy='Give it, or set defence = "gated".')
    rest = np.linalg.solve(np.eye(len(model.A)) - model.A, model.B @ u)
    start = np.column_stack([model.x0 - rest, np.diag(model.x0_bound)])
    entries = [
        (np.hstack([model.B * radius, start]), model.D * radius),
        (model.Bf * limits["fault_bound"], model.Df * limits["fault_bound"]),
        (model.Bd * model.bound, model.Dd * model.bound),
    ]
    groups = [(model.C @ rest + model.D @ u + model.y0)[:, None]]
    groups += [np.hstack([D, *(rows @ B[:, B.any(axis=0)])]) for B, D in entries]
    terms = np.hstack(groups)
    lengths = np.linalg.norm(terms.T / units, axis=1)
    bounded = lengths.sum() * (terms / np.where(lengths > 0, lengths, 1)) @ terms.T
    X = covariance_bound(model.A, np.eye(len(rest)), model.Q + model.P0, model.C / excursions(model)[:, None])
    certificates = {"X": X.tolist(), "rest": rest.tolist(), **_decay(model.A, rows)}
    sizes = [float(np.linalg.norm(group.T / units, axis=1).sum()) for group in groups]
    return bounded + model.C @ X @ model.C.T + model.R, sizes, {"output_moment": certificates}


def error_bound(
    case: Case, estimator: Fitted, known: Allowance
) -> tuple[Compensation, Floats, dict[str, Any]]:
    """The bound on each fault's RMS error at every sample, its scalars rho, and its certificates."""
    model, limits, q = case.model, known.limits, len(case.model.faults)
    Phi, N, trigger = estimator.Phi, estimator.filter.N, case.tables.trigger
    rows = _lags(np.eye(len(Phi))[-q:], Phi)
    if rows is None:
        problem = "the estimator is too slow for its error to be bounded"
        raise Infeasible(problem, key="detector.fault_variance", remedy='Raise it, or set defence = "gated".')

    def norms(M: Floats) -> Floats:
        return np.asarray(np.linalg.norm(rows @ M, axis=2))

    def peaks(M: Floats) -> Floats:
        return np.asarray(np.abs(rows @ M).sum(axis=2))

    parts = [
        np.linalg.norm(norms(estimator.entry @ factor(joint_noise(model))), axis=0),
        norms(estimator.E @ _hold_error(case)).sum(axis=0),
        peaks(np.eye(len(Phi))[:, -q:] * limits["fault_step"])[1:].sum(axis=0),
        peaks(estimator.entry @ np.vstack([model.Bd, model.Dd]) * model.bound).sum(axis=0),
        peaks(N * model.x0_bound).max(axis=0) + norms(N @ factor(model.P0)).max(axis=0),
    ]
    # One forged packet is held for up to a heartbeat, or without one for ever.
    each, repeats = norms(estimator.E @ factor(known.held)) * np.sqrt(known.scatter), 1
    if trigger.kind != "periodic":
        repeats = trigger.max_interval or _MAX_LAGS
    scatter = np.minimum(repeats * (each**2).sum(axis=0), each.sum(axis=0) ** 2)
    unbiased = np.sqrt(np.sum(parts, axis=0) ** 2 + scatter)
    forged = (
        np.sqrt(limits["alpha"]) / (1 - limits["alpha"]) * limits["beta"] * norms(estimator.E).sum(axis=0)
    )
    rho = np.vstack([_best_scalars(parts), _best_scalars([unbiased, forged])]).T
    compensation = Compensation(**limits, Y=known.Y, rmse=(unbiased + forged) * (1 + _ROOM))
    return compensation, rho, known.certificates | {"error_bound": _decay(Phi, rows)}


def _best_scalars(sizes: Any) -> Floats:
    """Young's t for each RMS size against the sum of those after it; 0 where either is absent."""
    sizes = np.where(np.asarray(sizes) > 1e-9 * np.sum(sizes, axis=0), sizes, 0.0)
    later = np.cumsum(sizes[::-1], axis=0)[::-1][1:]
    return np.divide(later, sizes[:-1], out=np.zeros_like(later), where=sizes[:-1] > 0)


def _lags(first: Floats, A: Floats) -> Floats | None:
    """first A^j for j = 0, 1, ... until they are negligible, or None if that takes too long."""
    if spectral_radius(A) >= 1:
        return None
    rows, power = first[None], A
    while len(rows) < _MAX_LAGS:
        rows, power = np.concatenate([rows, rows @ power]), power @ power
        counting = np.flatnonzero((np.abs(rows) > 1e-11 * np.abs(rows).max(axis=0)).any(axis=(1, 2)))
        if (needed := counting.max(initial=0) + 1) + len(A) < 0.9 * len(rows):
            return rows[:needed]
    return None


def _decay(A: Floats, rows: Floats) -> dict[str, Any]:
    """What bounds the lags that a sum leaves out: A V A' < rate^2 V.

    V is largest for the states that the rows see least, so that what enters those counts for nothing.
    """
    rate, sight = (1 + spectral_radius(A)) / 2, np.abs(rows).max(axis=(0, 1))
    units = 1 / power_of_two(np.maximum(sight, 1e-30 * sight.max()))
    V = gramian(rescaled(A, units) / (rate - (1 - rate) / 4), np.eye(len(A))) * np.outer(units, units)
    return {"lags": len(rows), "rate": rate, "V": V.tolist()}
