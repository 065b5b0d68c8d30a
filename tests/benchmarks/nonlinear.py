"""The cell under its extended filter: seconds per sample, ours and those of python-control."""

import control
import numpy as np
from scipy.integrate import solve_ivp

from synth.case.scenarios import script
from synth.simulation.montecarlo import CHUNK_SAMPLES
from synth.simulation.runs import play_blocks
from tests.benchmarks.timing import per_sample
from tests.support import bundled_design

_POINTS = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1])
_TABLE = np.array([3.0, 3.3, 3.42, 3.52, 3.58, 3.63, 3.7, 3.79, 3.89, 3.98, 4.07, 4.19])
_SLOPES = np.diff(_TABLE) / np.diff(_POINTS)
_JACOBIAN = np.diag([0, -1 / 30])


def _rates(t, x, current):
    return np.array([-current / 10440, current / 2000 - x[1] / 30])


def _rates_and_transition(t, x, current):
    return np.append(_rates(t, x, current), _JACOBIAN @ x[2:].reshape(2, 2))


def _voltage(x, current):
    return np.interp(x[0], _POINTS, _TABLE) - x[1] - 0.03 * current


def _in_python_control(design, current):
    """Plant and filter are each integrated over every sample, in one step where that is enough."""
    Q, R = design.model.Q, design.model.R[0, 0]

    def update(t, state, inputs, _):
        x, estimate, P, u = state[:2], state[2:4], state[4:8].reshape(2, 2), inputs[0]
        c = np.array([_SLOPES[np.searchsorted(_POINTS, estimate[0]) - 1], -1])
        innovation, variance = _voltage(x, u) + inputs[1] - _voltage(estimate, u), c @ P @ c + R
        gain = P @ c / variance
        start = np.append(estimate + gain * innovation, np.eye(2))
        moved = solve_ivp(_rates_and_transition, (0, 1), start, args=(u,), first_step=1).y[:, -1]
        F = moved[2:].reshape(2, 2)
        P = F @ (P - np.outer(gain, c @ P)) @ F.T + Q
        x = solve_ivp(_rates, (0, 1), x, args=(u,), first_step=1, rtol=1e-8).y[:, -1] + inputs[2:]
        return np.concatenate([x, moved[:2], P.ravel(), [innovation**2 / variance]])

    loop = control.nlsys(update, lambda t, state, inputs, _: state[8], inputs=4, outputs=1, states=9, dt=1)
    start, random = [0.95, 0, 0.95, 0, *design.parameters.H.ravel(), 0], np.random.default_rng(0)

    def work():
        noise = np.sqrt([R, *Q.diagonal()])[:, None] * random.standard_normal((3, len(current)))
        control.input_output_response(loop, np.arange(len(current)), np.vstack([current, noise]), start)

    return work, len(current)


def cell():
    design = bundled_design("cell")
    scenario = design.case.tables.scenario[0].model_copy(update={"fault": None})
    runs = CHUNK_SAMPLES // scenario.steps
    ours = (
        lambda: next(play_blocks(design, scenario, runs, 0, (False,), scenario.steps)),
        runs * scenario.steps,
    )
    return per_sample(ours, _in_python_control(design, script(design.case, scenario, 0, 300).u[:, 0]))
