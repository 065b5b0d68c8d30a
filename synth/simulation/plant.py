"""The response of one linear model to known signals, disturbances and noise: the fastest simulation."""

from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Case
from synth.case.model import build_model, disturbance_entries, law_of, written_matrices
from synth.case.scenarios import PIECES, Script
from synth.case.schedule import Schedule, schedule
from synth.case.schema import Scenario, Sensor
from synth.jit import Extent, extents, unaliased_kernel
from synth.numerics.covariance import factor
from synth.simulation.block import matrix_errors, random_shares, switches


@dataclass(frozen=True)
class Draw:
    """A block's random numbers, which a faulty run and its healthy twin share."""

    matrices: Schedule
    additive: Floats
    """(runs, steps, sources), entering [x+; y] through `entry`."""
    entry: Floats
    which: Integers
    """For each step, its place in the stacks `entry` and `matrices.A`."""
    errors: Floats
    """(runs, steps, entries of A, B and C), or no entries without [uncertainty]."""


def true_case(case: Case, scenario: Scenario) -> Case:
    """The plant as the scenario has it, under the controller made for the nominal one."""
    values = {
        f"parameters.{name}": value
        for name, value in scenario.parameters.items()
        if name not in scenario.changes
    }
    if not values:
        return case
    changes = values | {"tolerances": None}  # A scenario may go beyond them.
    changed = case.replace(changes, keep_operating_point=True)
    return replace(changed, model=build_model(changed.tables, law_of(case.tables, case.model)), box=case.box)


def initial_states(case: Case, scenario: Scenario, runs: int, random: np.random.Generator) -> Floats:
    model = case.model
    x = np.tile(model.x0, (runs, 1))
    if model.x0_bound.any():
        within = random.uniform(-1, 1, x.shape)
        x += model.x0_bound * (np.sign(within) if scenario.disturbance == ("extreme",) else within)
    root = factor(model.P0)
    return np.asarray(x + random.standard_normal((runs, root.shape[1])) @ root.T)


def draw(case: Case, script: Script, start: int, runs: int, random: np.random.Generator) -> Draw:
    steps = len(script.u)
    matrices = schedule(case, start, steps, script.signals)
    sources: list[Floats] = []
    entries, which = [], None
    if isinstance(script.disturbance, str) and case.model.bound.size:
        parts = [_joined([matrices.Bd, matrices.Dd], axis=1)]
        if case.moves_between_samples and not case.varying:
            which = switches(steps, random) - 1
            after_switch = np.cumsum(_piece_entries(case)[:0:-1], axis=0)[::-1]
            parts = [parts[0] - after_switch, after_switch]
        for part in parts:
            entry = part * case.model.bound
            entry = entry.sum(axis=2, keepdims=True) if script.disturbance == "uniform-common" else entry
            entries.append(entry[..., entry.any(axis=(0, 1))] if sources else entry)
            sources.append(random_shares(script.disturbance, (runs, steps, entries[-1].shape[2]), random))
    rows = [
        _joined([matrices.Q, matrices.S], axis=2),
        _joined([matrices.S.transpose(0, 2, 1), matrices.R], axis=2),
    ]
    root = factor(_joined(rows, axis=1))
    if root.size or not sources:
        entries.append(root)
        sources.append(random.standard_normal((runs, steps, root.shape[2])))
    errors = matrix_errors(matrices, runs, steps, random)
    additive = sources[0] if len(sources) == 1 else np.concatenate(sources, axis=2)
    which = np.arange(steps) if which is None else which
    return Draw(matrices, additive, _joined(entries, axis=2), which, errors)


def _piece_entries(case: Case) -> Floats:
    """How a disturbance over each piece of a sample enters [x+; y]. A controller's states do not feel it."""
    entries = np.array(disturbance_entries(written_matrices(case.tables), case.model.dt, PIECES))
    return np.pad(entries, ((0, 0), (0, sum(case.model.C.shape) - entries.shape[1]), (0, 0)))


def _joined(stacks: list[Floats], axis: int) -> Floats:
    length = max(len(stack) for stack in stacks)
    parts = [stack if len(stack) == length else stack.repeat(length, axis=0) for stack in stacks]
    return np.ascontiguousarray(np.concatenate(parts, axis))


def respond(
    case: Case, script: Script, drawn: Draw, x: Floats, *, faulty: bool, states: Floats | None = None
) -> Floats:
    """The block's readings. Moves `x` on to the next block, and fills `states` if given."""
    matrices, model = drawn.matrices, case.model
    u = script.u - model.u0
    known: list[tuple[Floats, Floats, Floats]] = [(matrices.B, matrices.D, u)]
    if faulty:
        known.append((matrices.Bf, matrices.Df, script.fault))
    if not isinstance(script.disturbance, str):
        known.append((matrices.Bd, matrices.Dd, script.disturbance))
    drive = np.sum(
        [(_joined([B, D], axis=1) @ signal[:, :, None])[:, :, 0] for B, D, signal in known], axis=0
    )
    if script.between is not None:
        moved = script.between - np.expand_dims(script.disturbance, 1)
        drive += np.einsum("jiq,kjq->ki", _piece_entries(case), moved)
    gain = 1 + script.gain_fault * faulty
    if faulty and script.gain_fault.any():
        drive[:, x.shape[1] :] += script.gain_fault * ((matrices.D @ u[:, :, None])[:, :, 0] + model.y0)
    y: Floats = np.empty((len(x), len(u), len(model.outputs)))
    states = np.empty((0, 0, 0)) if states is None else states
    dynamics = _joined([_joined([matrices.A, matrices.C], axis=1), drawn.entry], axis=2)
    sizes = extents(len(x) * len(u), x.shape[1], y.shape[2], drawn.additive.shape[2])
    signals = (drawn.which, drive, gain, u, drawn.additive, drawn.errors)
    _respond(sizes, dynamics, *signals, x, np.empty(x.shape[1]), y, states)
    if case.tables.sensor:
        y = read_sensor(case.tables.sensor, y)
    return y + model.y0 if model.y0.any() else y


def read_sensor(sensor: Sensor, latent: Floats) -> Floats:
    """The dead zone, then saturation."""
    assert sensor.dead_zone_left is not None and sensor.dead_zone_right is not None
    assert sensor.slope_left is not None and sensor.slope_right is not None
    above = sensor.slope_right * np.maximum(latent - sensor.dead_zone_right, 0)
    below = sensor.slope_left * np.minimum(latent - sensor.dead_zone_left, 0)
    return np.asarray(np.clip(above + below, sensor.minimum, sensor.maximum))


@unaliased_kernel
def _respond(
    sizes: tuple[Extent, ...],
    dynamics: Floats,
    which: Integers,
    drive: Floats,
    gain: Floats,
    u: Floats,
    additive: Floats,
    errors: Floats,
    x: Floats,
    following: Floats,
    y: Floats,
    states: Floats,
) -> None:
    """[x+; y] = dynamics [x; additive] + drive, with the matrices' errors and the sensors' gains."""
    runs, steps, m = len(y), len(u), u.shape[1]
    n, p, sources = len(sizes[0]), len(sizes[1]), len(sizes[2])
    for run in range(runs):
        for k in range(steps):
            now = min(which[k], len(dynamics) - 1)
            for i in range(n + p):
                value = 0.0
                for j in range(n):
                    value += dynamics[now, i, j] * x[run, j]
                if errors.shape[2]:
                    row = i * n if i < n else i * n + n * m
                    for j in range(n):
                        value += errors[run, k, row + j] * x[run, j]
                    for j in range(m if i < n else 0):
                        value += errors[run, k, n * n + i * m + j] * u[k, j]
                if i >= n:
                    value *= gain[k, i - n]
                for j in range(sources):
                    value += dynamics[now, i, n + j] * additive[run, k, j]
                if i < n:
                    following[i] = value + drive[k, i]
                else:
                    y[run, k, i - n] = value + drive[k, i]
            for i in range(n):
                if len(states):
                    states[run, k, i] = x[run, i]
                x[run, i] = following[i]
