"""How large a healthy plant's signals typically are. Designs are tuned to this; no bound rests on it."""

import math
from functools import lru_cache

import numpy as np

from synth.arrays import Floats
from synth.case import Case, Model
from synth.case.scenarios import script
from synth.case.schema import Scenario
from synth.methods.residuals.envelope import trigger_weight
from synth.numerics.covariance import factor
from synth.numerics.modes import spectral_radius
from synth.simulation.process import Process

_LOOK, _BLOCK = 100, 10_000
_LOOP_RUNS, _LOOP_HEADROOM = 8, 1.25


def input_peaks(case: Case) -> Floats:
    """The largest magnitude of each input in any scenario."""
    if case.watches_applied_input:
        return loop_peaks(case)[1]
    peaks = np.zeros(len(case.model.inputs))
    for scenario in case.tables.scenario:
        for start in range(0, scenario.steps, _BLOCK):
            u = script(case, scenario, start, min(_BLOCK, scenario.steps - start)).u
            peaks = np.maximum(peaks, abs(u - case.model.u0).max(axis=0))
    return peaks


def drive_limits(case: Case) -> Floats:
    """How far `controller.limits` let each input move from its operating point; inf without them."""
    model, table = case.model, case.tables.controller
    if table is None or table.limits is None:
        return np.full(len(model.inputs), np.inf)
    return np.asarray(abs(table.limits[model.sources] - model.u0[:, None]).max(axis=1))


@lru_cache(maxsize=4)
def loop_peaks(case: Case) -> tuple[Floats, Floats]:
    """The largest readings and applied inputs of a healthy loop, from a few runs of each scenario."""
    model, random = case.model, np.random.default_rng(0)
    y, u = np.zeros(len(model.outputs)), np.zeros(len(model.inputs))
    for scenario in case.tables.scenario or [Scenario()]:
        process = Process(case, scenario, _LOOP_RUNS, random, (False,))
        (course,) = process.advance(script(process.case, scenario, 0, min(scenario.steps, _BLOCK)), 0)
        y = np.fmax(y, np.fmax.reduce(abs(course.y - model.y0), axis=(0, 1)))
        u = np.maximum(
            u, abs(course.u[..., model.sources] - model.u0).max(axis=tuple(range(course.u.ndim - 1)))
        )
    return _LOOP_HEADROOM * y, _LOOP_HEADROOM * u


def disturbance_sources(model: Model) -> Floats:
    """[B; D] of the disturbances at their bounds."""
    return np.asarray(np.vstack([model.Bd, model.Dd]) * model.bound)


def noise_sources(model: Model) -> Floats:
    """[B; D] of the noise at one standard deviation."""
    return factor(np.block([[model.Q, model.S], [model.S.T, model.R]]))


def transmission_sources(case: Case) -> Floats:
    """[B; D] of a typical transmission error."""
    return np.vstack([np.zeros_like(case.model.C.T), transmission_error(case) * np.linalg.inv(_norm(case))])


def transmission_error(case: Case) -> float:
    """How far a held reading is typically off, in the trigger's norm."""
    model, trigger = case.model, case.tables.trigger
    if trigger.kind != "relative":
        return trigger.delta or 0.0
    white = np.hstack([disturbance_sources(model), noise_sources(model)])
    inputs = np.vstack([model.B, model.D]) * input_peaks(case)
    return math.sqrt(trigger.delta or 0.0) * _typical_reading(model, _norm(case), white, inputs)


def _norm(case: Case) -> Floats:
    """The M for which |M y| is the trigger's norm."""
    return np.linalg.cholesky(trigger_weight(case.tables.trigger, len(case.model.C))).T


def _typical_reading(model: Model, M: Floats, white: Floats, steps: Floats) -> float:
    """The size of M y under these white and constant signals, with any growth of the plant taken out."""
    n = len(model.A)
    A, columns = model.A / max(1.0, spectral_radius(model.A)), np.hstack([white, steps])
    x, responses = columns[:n], [M @ columns[n:]]
    for _ in range(_LOOK):
        x, responses = A @ x, [*responses, M @ model.C @ x]
    to_white, to_steps = np.split(np.array(responses), [white.shape[1]], axis=2)
    return float(np.linalg.norm(to_white) + np.linalg.norm(to_steps.cumsum(axis=0), axis=(1, 2)).max())
