"""How well a case predicts a log: the innovations of its Kalman filter, from an unknown start."""

import math
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.case import Case, Model
from synth.case.schedule import schedule
from synth.case.schema import Sensor
from synth.jit import kernel
from synth.logs.recording import Recording
from synth.methods import gaussian
from synth.numerics.modes import spectral_radius

_HORIZON = 200


@dataclass(frozen=True)
class Innovations:
    error: Floats
    """(steps, outputs), uncorrelated; NaN without a reading, and while the filter finds its state."""
    variance: Floats
    reach: Floats
    """How far from x0 each state is seen to go."""


def state_sizes(model: Model, output_sizes: Floats) -> Floats:
    """How large each state alone must be to move some output by its size. Zero if it never shows."""
    seen, step = model.C / output_sizes[:, None], model.A / max(spectral_radius(model.A), 1.0)
    effect = np.zeros(len(step))
    for _ in range(max(_HORIZON, len(step))):
        effect, seen = np.maximum(effect, np.abs(seen).max(axis=0)), seen @ step
    return np.asarray(1 / np.where(effect > 1e-12 * effect.max(), effect, np.inf))


def latent_readings(sensor: Sensor | None, y: Floats) -> Floats:
    """What entered the sensor, or NaN where the reading only bounds that."""
    if sensor is None:
        return y
    above = y > 0
    slope = np.where(above, np.asarray(sensor.slope_right), np.asarray(sensor.slope_left))
    edge = np.where(above, np.asarray(sensor.dead_zone_right), np.asarray(sensor.dead_zone_left))
    exact = (y > np.asarray(sensor.minimum)) & (y < np.asarray(sensor.maximum)) & (y != 0) & (slope > 0)
    return np.asarray(np.where(exact, edge + y / np.where(slope > 0, slope, 1), np.nan))


def innovations(case: Case, log: Recording, start: Floats, watched: tuple[str, ...]) -> Innovations:
    """`start` is the deviation of the first state. The `watched` outputs do not update the filter."""
    model, (p, n) = case.model, case.model.C.shape
    order = sorted(range(p), key=lambda i: model.outputs[i] in watched)
    work, spare = gaussian.scratch(n, p), (np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, p)), np.zeros(n))
    x, P, reach, parts = model.x0.copy(), np.zeros((n, n)), np.zeros(n), []
    for since, block in log.samples(case):
        if not since:
            x[:], P[:] = model.x0, np.diag(start**2)
        M, u = schedule(case, since, len(block.y), block.signals), (block.u - model.u0)[:, :, None]
        Q, R, S = gaussian.with_disturbance(M.Q, M.R, M.S, M.Bd, M.Dd, model.bound)
        y = latent_readings(case.tables.sensor, block.y - model.y0) - (M.D @ u)[:, :, 0]
        C, R, S = map(np.ascontiguousarray, (M.C[:, order], R[:, order][:, :, order], S[:, :, order]))
        pushed, y = map(np.ascontiguousarray, ((M.B @ u)[:, :, 0], y[:, order]))
        found, fused = np.full((2, *y.shape), np.nan), p - len(watched)
        _filter(M.A, C, Q, R, S, pushed, y, fused, model.x0, x, P, work, *spare, found[0], found[1], reach)
        found[:, : max(math.ceil(n / p) - since, 0)] = np.nan
        parts.append(found)
    error, variance = np.concatenate(parts, axis=1)
    return Innovations(error, variance, reach + 3 * np.sqrt(np.abs(np.diag(P))))


@kernel
def _filter(
    A: Floats,
    C: Floats,
    Q: Floats,
    R: Floats,
    S: Floats,
    pushed: Floats,
    y: Floats,
    fused: int,
    x0: Floats,
    x: Floats,
    P: Floats,
    work: gaussian.Scratch,
    A_now: Floats,
    Q_now: Floats,
    J: Floats,
    drive: Floats,
    error: Floats,
    variance: Floats,
    reach: Floats,
) -> None:
    """`y` has D u taken off, and `pushed` is B u. The first `fused` outputs update the state."""
    (steps, p), n = y.shape, len(x)
    for k in range(steps):
        gaussian.decorrelate(C[min(k, len(C) - 1)], R[min(k, len(R) - 1)], y[k], work)
        for i in range(p):
            c, noise = work.rows[i], work.noise[i]
            spread = gaussian.spread(P, c, noise, work)
            if spread > 0:
                error[k, i], variance[k, i] = work.values[i] - gaussian.dot(c, x), spread
                if i < fused:
                    gaussian.correct(x, P, c, noise, spread, error[k, i] / spread, 0.0, work)
        for a in range(n):
            reach[a] = max(reach[a], abs(x[a] - x0[a]) - 3 * math.sqrt(abs(P[a, a])))
            for b in range(n):
                A_now[a, b], Q_now[a, b] = A[min(k, len(A) - 1), a, b], Q[min(k, len(Q) - 1), a, b]
        gaussian.reveal_noise(A_now, Q_now, S[min(k, len(S) - 1)], fused, J, work)
        for a in range(n):
            drive[a] = pushed[k, a]
            for i in range(fused):
                if not math.isnan(y[k, i]):
                    drive[a] += J[a, i] * y[k, i]
        gaussian.predict(x, P, A_now, drive, Q_now, work)
