"""The threshold for the stated false-alarm rate."""

import math
from functools import cache, partial

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.case.scenarios import script
from synth.case.schema import Scenario
from synth.methods.evaluation.thresholds import (
    Threshold,
    chi_square_levels,
    gather,
    relative_error,
    simulated_threshold,
    threshold_for,
)
from synth.methods.kalman.filter import Filter
from synth.methods.kalman.moments import is_constant
from synth.methods.kalman.settings import Parameters, output_order, settings_of
from synth.network.messages import Known
from synth.numerics.covariance import factor
from synth.numerics.modes import spectral_radius
from synth.simulation.plant import draw, respond

_BATCH = 200_000
_TRIAL = 1_000_000
_LOWEST_TRIAL_RATE = 5e-4


def find_threshold(case: Case, parameters: Parameters) -> Threshold:
    settings, (order, fused) = settings_of(case), output_order(case)
    never = _with_level(parameters, math.inf)
    most = _affordable(case)
    threshold = threshold_for(
        settings,
        len(order) - fused if settings.watch else fused,
        partial(healthy_statistics, case, never),
        white=not settings.watch,
        most=most,
    )
    if threshold.basis == "chi-square" and (settings.freeze or case.tables.uncertainty):
        return _after_trial(case, parameters, threshold, most)
    return threshold


def _after_trial(case: Case, parameters: Parameters, threshold: Threshold, most: int) -> Threshold:
    """The chi-square threshold if simulation bears it out, and else a simulated one.

    Uncertain entries make the innovations heavy-tailed, and a false alarm that freezes the filter
    invites the next. Both are mostly slight, but neither need be.
    """
    settings = settings_of(case)
    rate = max(settings.false_alarm_rate, _LOWEST_TRIAL_RATE)
    tried = chi_square_levels(rate, len(threshold.levels))[-1]
    exceeded = _alarms(case, parameters, tried, rate, most)
    error = relative_error(exceeded)
    if exceeded.mean() <= rate * (1.1 + 2 * error):
        return threshold
    unfrozen = cache(partial(healthy_statistics, case, _with_level(parameters, math.inf)))
    inflation = 1.0
    for _ in range(2 if settings.freeze else 0):
        tried = simulated_threshold(rate / inflation, unfrozen, most=most).levels[0]
        inflation *= _alarms(case, parameters, tried, rate, most).mean() / rate
    return simulated_threshold(settings.false_alarm_rate / max(inflation, 1.0), unfrozen, most=most)


def _alarms(case: Case, parameters: Parameters, level: float, rate: float, most: int) -> Flags:
    return (
        gather(rate, partial(healthy_statistics, case, _with_level(parameters, level)), min(most, _TRIAL))
        > level
    )


def _with_level(parameters: Parameters, level: float) -> Parameters:
    return parameters.model_copy(update={"threshold": Threshold(levels=np.array([level]), basis="given")})


def _affordable(case: Case) -> int:
    """A number of samples that takes seconds, not hours, for a plant of this size."""
    return max(int(5e9 / len(case.model.A) ** 2), _BATCH)


def experiment(case: Case) -> Scenario:
    """The healthy operation that thresholds and sensitivities are computed for.

    Where inputs and time matter, it is the first scenario. Disturbances take the corners of
    their box, which gives them the variance that the filter assumes.
    """
    steps = max(1000, 10 * settings_of(case).memory)
    if is_constant(case) or not case.tables.scenario:
        return Scenario(steps=steps, disturbance=("extreme",))
    first = case.tables.scenario[0]
    return first.model_copy(update={"steps": min(first.steps, 5 * steps), "disturbance": ("extreme",)})


def healthy_statistics(case: Case, parameters: Parameters, seed: int) -> Floats:
    """The statistic of some healthy runs, once the test's window has filled."""
    scenario, model, random = experiment(case), case.model, np.random.default_rng(seed)
    if is_constant(case):
        parameters = parameters.settled()
    runs, root = max(_BATCH // scenario.steps, 1), factor(parameters.P0)
    x = model.x0 + random.standard_normal((runs, root.shape[1])) @ root.T
    detector, values = Filter(case, parameters, runs), []
    growth = math.log(max(spectral_radius(model.A), 1.01))
    block = max(int(10 / growth), 1)
    for start in range(0, scenario.steps, block):
        written = script(case, scenario, start, min(block, scenario.steps - start))
        y = respond(case, written, draw(case, written, start, runs, random), x, faulty=False) - model.y0
        values.append(
            detector.advance(y, Known(start, written.u - model.u0, written.signals)).evidence.statistic
        )
        if not case.tables.uncertainty:
            # Only the error matters, so an unstable plant can be brought back before it overflows.
            x -= detector.x
            detector.x[:] = 0
    return np.concatenate(values, axis=1)[:, min(settings_of(case).memory, scenario.steps // 2) :]
