"""The threshold for the stated false-alarm rate."""

import math
from functools import cache, partial

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.scenarios import script
from synth.case.schema import Scenario
from synth.designs import Design
from synth.methods.evaluation.thresholds import (
    LOWEST_TRIAL_RATE,
    Sources,
    Threshold,
    chi_square_holds,
    highest_threshold,
    threshold_for,
    trial_alarms,
)
from synth.methods.healthy_runs import healthy_runs, scripts_disturbance
from synth.methods.kalman.filter import Filter
from synth.methods.kalman.moments import is_constant
from synth.methods.kalman.settings import Parameters, output_order, settings_of
from synth.network.messages import Known
from synth.numerics.covariance import factor
from synth.numerics.modes import spectral_radius
from synth.simulation.plant import draw, respond
from synth.simulation.scenarios import is_stiff

_BATCH = 200_000


def find_threshold(case: Case, parameters: Parameters) -> Threshold:
    settings, (order, fused), most = settings_of(case), output_order(case), _affordable(case)
    at_level = _sources(case, parameters, most)
    threshold = threshold_for(
        settings,
        len(order) - fused if settings.watch else fused,
        *at_level(math.inf),
        white=not (settings.watch or case.tables.tolerances),
        most=most,
    )
    rate = settings.false_alarm_rate
    if threshold.basis == "chi-square":
        if not _may_upset_the_law(case) or chi_square_holds(rate, len(threshold.levels), at_level, most):
            return threshold
        if not settings.freeze:
            return highest_threshold(rate, at_level(math.inf), most=most)
    if settings.freeze and threshold.basis != "given":
        return _when_freezing(rate, at_level, most)
    return threshold


def _may_upset_the_law(case: Case) -> bool:
    """The effects are mostly slight, but none need be.

    Uncertain entries and nonlinear equations make the innovations heavy-tailed, a smooth disturbance
    shifts them, and a false alarm that freezes the filter invites the next.
    """
    heavy_tailed = case.tables.uncertainty or case.equations
    return bool(heavy_tailed or scripts_disturbance(case) or settings_of(case).freeze)


def _sources(case: Case, parameters: Parameters, most: int) -> Sources:
    """An exact, constant plant's innovations depend on neither its inputs nor its start."""
    settings, tables = settings_of(case), case.tables
    inexact = tables.tolerances or tables.channel.loses_packets or case.moves_between_samples
    plain = is_constant(case) and not (inexact or case.equations or scripts_disturbance(case))
    if plain or settings.threshold is not None:
        return lambda level: [partial(_steady_statistics, case, _with_level(parameters.settled(), level))]
    runs = healthy_runs(Design(case, _with_level(parameters, math.inf), {}), most, settings.memory)
    return lambda level: [source.of(_with_level(parameters, level)) for source in runs]


def _when_freezing(wanted: float, at_level: Sources, most: int) -> Threshold:
    """The threshold of a filter that never freezes, for a rate as much lower as freezing raises it."""
    rate, inflation = max(wanted, LOWEST_TRIAL_RATE), 1.0
    unfrozen = [cache(partial(source)) for source in at_level(math.inf)]
    for _ in range(2):
        tried = highest_threshold(rate / inflation, unfrozen, most=most).levels[0]
        inflation *= max(exceeded.mean() for exceeded in trial_alarms(at_level, tried, rate, most)) / rate
    return highest_threshold(wanted / max(inflation, 1.0), unfrozen, most=most)


def _with_level(parameters: Parameters, level: float) -> Parameters:
    return parameters.model_copy(update={"threshold": Threshold(levels=np.array([level]), basis="given")})


def _affordable(case: Case) -> int:
    """A number of samples that takes seconds, not hours, for a plant of this size."""
    # The extended filter moves a covariance in every run.
    work = 1e6 if is_stiff(case) else 2e7 if case.equations else 5e9
    return max(int(work / len(case.model.A) ** 2), _BATCH)


def experiment(case: Case) -> Scenario:
    """The healthy operation that sensitivities, and the threshold of a constant plant, are computed for.

    Where inputs and time matter, it is the first scenario. Disturbances take the corners of
    their box, which gives them the variance that the filter assumes.
    """
    steps = max(1000, 10 * settings_of(case).memory)
    if is_constant(case) or not case.tables.scenario:
        return Scenario(steps=steps, disturbance=("extreme",))
    first = case.tables.scenario[0]
    return first.model_copy(update={"steps": min(first.steps, 5 * steps), "disturbance": ("extreme",)})


def _steady_statistics(case: Case, parameters: Parameters, seed: int) -> Floats:
    """The statistic of some healthy runs, once the test's window has filled."""
    scenario, model, random = experiment(case), case.model, np.random.default_rng(seed)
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
        # Only the error matters, so an unstable plant can be brought back before it overflows.
        x -= detector.x
        detector.x[:] = 0
    return np.concatenate(values, axis=1)[:, min(settings_of(case).memory, scenario.steps // 2) :]
