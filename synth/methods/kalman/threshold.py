"""The threshold for the stated false-alarm rate."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.case.scenarios import script
from synth.case.schema import Scenario
from synth.designs import Design
from synth.methods.evaluation.thresholds import (
    Healthy,
    Threshold,
    chi_square_levels,
    gather,
    highest_threshold,
    relative_error,
    threshold_for,
)
from synth.methods.healthy_runs import healthy_runs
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

Sources = Callable[[float], Sequence[Healthy]]
"""From a threshold, at which the filter may freeze, to the healthy runs that it must tolerate."""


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
    if threshold.basis == "chi-square" and (settings.freeze or case.tables.uncertainty or case.equations):
        return _after_trial(case, at_level, threshold, most)
    if settings.freeze and threshold.basis != "given":
        return _when_freezing(settings.false_alarm_rate, at_level, most)
    return threshold


def _sources(case: Case, parameters: Parameters, most: int) -> Sources:
    """An exact, constant plant's innovations depend on neither its inputs nor its start."""
    settings, tables = settings_of(case), case.tables
    inexact = tables.tolerances or tables.channel.loss_probability or case.moves_between_samples
    plain = is_constant(case) and not (inexact or case.equations)
    if plain or settings.threshold is not None:
        return lambda level: [partial(_steady_statistics, case, _with_level(parameters.settled(), level))]
    runs = healthy_runs(Design(case, _with_level(parameters, math.inf), {}), most, settings.memory)
    return lambda level: [source.of(_with_level(parameters, level)) for source in runs]


def _after_trial(case: Case, at_level: Sources, threshold: Threshold, most: int) -> Threshold:
    """The chi-square threshold if simulation bears it out, and else a simulated one.

    Uncertain entries and nonlinear equations make the innovations heavy-tailed, and a false alarm that
    freezes the filter invites the next. All are mostly slight, but none need be.
    """
    settings = settings_of(case)
    rate = max(settings.false_alarm_rate, _LOWEST_TRIAL_RATE)
    trials = _alarms(at_level, chi_square_levels(rate, len(threshold.levels))[-1], rate, most)
    if all(
        exceeded.mean() <= rate * (1.1 + 2 * relative_error(exceeded)) or not exceeded.any()
        for exceeded in trials
    ):
        return threshold
    if settings.freeze:
        return _when_freezing(settings.false_alarm_rate, at_level, most)
    return highest_threshold(settings.false_alarm_rate, at_level(math.inf), most=most)


def _when_freezing(wanted: float, at_level: Sources, most: int) -> Threshold:
    """The threshold of a filter that never freezes, for a rate as much lower as freezing raises it."""
    rate, inflation = max(wanted, _LOWEST_TRIAL_RATE), 1.0
    unfrozen = [cache(partial(source)) for source in at_level(math.inf)]
    for _ in range(2):
        tried = highest_threshold(rate / inflation, unfrozen, most=most).levels[0]
        inflation *= max(exceeded.mean() for exceeded in _alarms(at_level, tried, rate, most)) / rate
    return highest_threshold(wanted / max(inflation, 1.0), unfrozen, most=most)


def _alarms(at_level: Sources, level: float, rate: float, most: int) -> Iterator[Flags]:
    return (gather(rate, source, min(most, _TRIAL)) > level for source in at_level(level))


def _with_level(parameters: Parameters, level: float) -> Parameters:
    return parameters.model_copy(update={"threshold": Threshold(levels=np.array([level]), basis="given")})


def _affordable(case: Case) -> int:
    """A number of samples that takes seconds, not hours, for a plant of this size."""
    return max(int(5e9 / len(case.model.A) ** 2), _BATCH)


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
