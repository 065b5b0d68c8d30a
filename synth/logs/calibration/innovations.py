"""How well a case predicts a log: the innovations of its Kalman filter, from an unknown start."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.case import Case, Model
from synth.case.delay import DelayLine
from synth.case.schedule import schedule
from synth.case.schema import Sensor
from synth.jit import kernel
from synth.logs.calibration.extended import ExtendedInnovations
from synth.logs.recording import Recording
from synth.logs.samples import Samples
from synth.methods import gaussian


@dataclass(frozen=True)
class Innovations:
    error: Floats
    """(steps, outputs), uncorrelated; NaN without a reading, and while the filter finds its state."""
    variance: Floats
    reach: Floats
    """How far from x0 each state is seen to go."""
    slopes: Floats
    """(steps, outputs, offsets): the error's derivative by each entry of [y0; u0], if asked for."""


def latent_readings(sensor: Sensor | None, y: Floats) -> Floats:
    """What entered the sensor, or NaN where the reading only bounds that."""
    if sensor is None:
        return y
    above = y > 0
    slope = np.where(above, np.asarray(sensor.slope_right), np.asarray(sensor.slope_left))
    edge = np.where(above, np.asarray(sensor.dead_zone_right), np.asarray(sensor.dead_zone_left))
    exact = (y > np.asarray(sensor.minimum)) & (y < np.asarray(sensor.maximum)) & (y != 0) & (slope > 0)
    return np.asarray(np.where(exact, edge + y / np.where(slope > 0, slope, 1), np.nan))


def innovations(
    case: Case, log: Recording, start: Floats, watched: tuple[str, ...], *, slopes: bool = False
) -> Innovations:
    """`start` is the deviation of the first state. The `watched` outputs do not update the filter."""
    model, p = case.model, len(case.model.C)
    order = sorted(range(p), key=lambda i: model.outputs[i] in watched)
    if case.equations:
        return _of_equations(case, log, ExtendedInnovations(case, order, p - len(watched), start), order)
    rows = [*range(p), *(p + source for source in model.sources)]
    offsets = np.eye(len(rows), len(rows) * slopes)[rows]
    memory, parts = _memory(model, offsets.shape[1]), []
    for since, block, (older, _) in _felt(case, log):
        if not since:
            memory.x[:], memory.P[:], memory.x_slopes[:] = model.x0, np.diag(start**2), 0
        M, u = schedule(case, since, len(block.y), block.signals), older[:, :, None]
        Q, R, S = gaussian.with_disturbance(M.Q, M.R, M.S, M.Bd, M.Dd, model.bound)
        y = latent_readings(case.tables.sensor, block.y - model.y0) - (M.D @ u)[:, :, 0]
        if (waiting := max(model.delay, default=0) - since) > 0:
            # Inputs from before the log still act, so the state stays unknown.
            Q = Q + (np.arange(len(y)) < waiting)[:, None, None] * np.diag(start**2)
        matrices = (M.A, M.C[:, order], Q, R[:, order][:, :, order], S[:, :, order])
        signals = ((M.B @ u)[:, :, 0], y[:, order])
        derivatives = (-M.B @ offsets[p:], (M.D @ offsets[p:] - offsets[:p])[:, order])
        plant = _Plant(*map(np.ascontiguousarray, (*matrices, *signals, *derivatives)))
        found = np.full((*y.shape, 2 + offsets.shape[1]), np.nan)
        _filter(plant, p - len(watched), memory, found)
        found[: max(_start_up(model) - since, 0)] = np.nan
        parts.append(found)
    found, reach = np.concatenate(parts), memory.reach + 3 * np.sqrt(np.abs(np.diag(memory.P)))
    return Innovations(found[:, :, 0], found[:, :, 1], reach, found[:, :, 2:])


def _of_equations(case: Case, log: Recording, follower: ExtendedInnovations, order: list[int]) -> Innovations:
    model, parts = case.model, []
    x, P = model.x0.copy(), np.zeros_like(model.A)
    for since, block, inputs in _felt(case, log):
        y, waiting = (block.y - model.y0)[:, order], max(model.delay, default=0) - since
        found, kept = np.full((*y.shape, 2), np.nan), slice(max(waiting, 0), None)
        if 0 <= waiting < len(y):
            x[:], P[:] = model.x0, np.diag(follower.start**2)
        found[kept] = follower.advance(y[kept], inputs[0][kept], inputs[1][kept], x, P)
        found[: max(_start_up(model) - since, 0)] = np.nan
        parts.append(found)
    found = np.concatenate(parts)
    # A box that holds all states seen would reach beyond where the equations hold, so x0_bound stays.
    return Innovations(found[:, :, 0], found[:, :, 1], np.zeros(len(x)), found[:, :, 2:])


def _felt(case: Case, log: Recording) -> Iterator[tuple[int, Samples, tuple[Floats, Floats]]]:
    """The log's blocks, each with its inputs as deviations that have passed the dead time."""
    for since, block in log.samples(case):
        if not since:
            line = DelayLine(case.model.delay)
        yield since, block, line.advance(np.ascontiguousarray(block.u - case.model.u0))


def _start_up(model: Model) -> int:
    """Samples that only tell where the state is."""
    return max(model.delay, default=0) + math.ceil(len(model.A) / len(model.C))


class _Plant(NamedTuple):
    """Stacks with one entry for each step, or a single one for all."""

    A: Floats
    C: Floats
    Q: Floats
    R: Floats
    S: Floats
    pushed: Floats
    """B u."""
    y: Floats
    """With D u taken off."""
    push_slopes: Floats
    y_slopes: Floats


class _Memory(NamedTuple):
    x0: Floats
    x: Floats
    P: Floats
    reach: Floats
    x_slopes: Floats
    """(offsets, states). The gains do not depend on the offsets, so one pass gives every derivative."""
    work: gaussian.Scratch
    A: Floats
    Q: Floats
    J: Floats
    drive: Floats


def _memory(model: Model, offsets: int) -> _Memory:
    p, n = model.C.shape
    state = map(np.zeros, (n, (n, n), n, (offsets, n)))
    spare = map(np.zeros, ((n, n), (n, n), (n, p), n))
    return _Memory._make((model.x0.copy(), *state, gaussian.scratch(n, p), *spare))


@kernel
def _now(stack: Floats, k: int) -> int:
    return min(k, len(stack) - 1)


@kernel
def _filter(plant: _Plant, fused: int, memory: _Memory, found: Floats) -> None:
    """The first `fused` outputs update the state. `found` takes each error, its variance and its slopes."""
    x, P, work, y = memory.x, memory.P, memory.work, plant.y
    (steps, p), n = y.shape, len(x)
    for k in range(steps):
        y_slopes = plant.y_slopes[_now(plant.y_slopes, k)]
        _decorrelate(plant, k, work)
        for i in range(p):
            c, noise = work.rows[i], work.noise[i]
            spread = gaussian.spread(P, c, noise, work)
            if spread > 0:
                found[k, i, 0], found[k, i, 1] = work.values[i] - gaussian.dot(c, x), spread
                _correct_slopes(memory, i, y_slopes, 1 / spread if i < fused else 0.0, found[k, i])
                if i < fused:
                    gaussian.correct(x, P, c, noise, spread, found[k, i, 0] / spread, 0.0, work)
        A, Q = plant.A[_now(plant.A, k)], plant.Q[_now(plant.Q, k)]
        for a in range(n):
            memory.reach[a] = max(memory.reach[a], abs(x[a] - memory.x0[a]) - 3 * math.sqrt(abs(P[a, a])))
            for b in range(n):
                memory.A[a, b], memory.Q[a, b] = A[a, b], Q[a, b]
        S = plant.S[_now(plant.S, k)]
        gaussian.reveal_noise(memory.A, memory.Q, S, fused if _any(S) else 0, memory.J, work)
        _predict_slopes(memory, plant.push_slopes[_now(plant.push_slopes, k)], y_slopes)
        for a in range(n):
            memory.drive[a] = plant.pushed[k, a]
            for i in range(fused):
                if not math.isnan(y[k, i]):
                    memory.drive[a] += memory.J[a, i] * y[k, i]
        gaussian.predict(x, P, memory.A, memory.drive, memory.Q, work)


@kernel
def _decorrelate(plant: _Plant, k: int, work: gaussian.Scratch) -> None:
    """The mixing of the step before serves again, if the sensors are the same and all were read."""
    y, again = plant.y, k > 0 and len(plant.C) == 1 and len(plant.R) == 1
    for i in range(y.shape[1]):
        again = again and not math.isnan(y[k, i] + y[k - 1, i])
    if not again:
        gaussian.decorrelate(plant.C[_now(plant.C, k)], plant.R[_now(plant.R, k)], y[k], work)
        return
    for i in range(y.shape[1]):
        work.values[i] = gaussian.dot(work.unmix[i], y[k])


@kernel
def _any(matrix: Floats) -> bool:
    found = False
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            found = found or matrix[i, j] != 0
    return found


@kernel
def _correct_slopes(memory: _Memory, i: int, y_slopes: Floats, information: float, found: Floats) -> None:
    work = memory.work
    for offset in range(len(memory.x_slopes)):
        x = memory.x_slopes[offset]
        slope = -gaussian.dot(work.rows[i], x)
        for j in range(i + 1):
            slope += work.unmix[i, j] * y_slopes[j, offset]
        found[2 + offset] = slope
        for a in range(len(x)):
            x[a] += work.Pc[a] * slope * information


@kernel
def _predict_slopes(memory: _Memory, push_slopes: Floats, y_slopes: Floats) -> None:
    for offset in range(len(memory.x_slopes)):
        x = memory.x_slopes[offset]
        for a in range(len(x)):
            memory.drive[a] = push_slopes[a, offset] + gaussian.dot(memory.A[a], x)
            for i in range(len(y_slopes)):
                memory.drive[a] += memory.J[a, i] * y_slopes[i, offset]
        for a in range(len(x)):
            x[a] = memory.drive[a]
