"""The IMM's threshold for a stated rate, and the room that it needs for lasting errors of its model."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit, logit

from synth.arrays import Floats
from synth.case import Case
from synth.designs import Design
from synth.errors import Infeasible
from synth.methods.evaluation.thresholds import Healthy, Threshold, highest_threshold
from synth.methods.healthy_runs import HealthyRuns, affordable_samples, drawn_out, healthy_runs, may_be_biased
from synth.methods.imm.modes import NEGLIGIBLE
from synth.methods.imm.parameters import Parameters

_SUREST = 1 - 1e-12
_SURE = 0.999
_USUAL_RATE = 0.001
_QUADRUPLINGS = 12


def find_threshold(design: Design, rate: float) -> Threshold:
    """Found for the log of the odds, which unlike a probability has a nearly exponential tail."""

    def log_odds(source: Healthy, seed: int) -> Floats:
        return np.asarray(logit(np.clip(source(seed), NEGLIGIBLE, _SUREST)))

    most = _affordable(design.parameters)
    found = highest_threshold(rate, [partial(log_odds, source) for source in _sources(design)], most=most)
    return found.model_copy(update={"levels": np.minimum(expit(found.levels), _SUREST)})


def tolerant(case: Case, with_noise: Callable[[float], Parameters]) -> Parameters:
    """The filter with the least further measurement noise at which no healthy run looks like a fault.

    No threshold can do that: a parameter's error or a smooth disturbance drives a fault's probability to 1.
    `with_noise` takes that noise as a multiple of the case's own.
    """
    design = Design(case, with_noise(0), {})
    settings, sources = design.settings, _sources(design)
    rate = max(settings.false_alarm_rate or _USUAL_RATE, _USUAL_RATE)
    level = _SURE if settings.false_alarm_rate and not settings.threshold else design.parameters.threshold
    for quadruplings in range(_QUADRUPLINGS):
        parameters = with_noise(4.0**quadruplings - 1)
        if all((source.of(parameters)(0) > level).mean() <= rate for source in sources):
            return parameters
    if not case.tables.tolerances:
        problem = "a judged scenario's disturbance cannot be told from a fault"
        raise Infeasible(problem, key="scenario", remedy='Set judged = false, or use method = "kalman".')
    problem = "at some corner the model's error cannot be told from a fault"
    raise Infeasible(problem, key="tolerances", remedy='Narrow them, or use method = "kalman".')


def _affordable(given: Parameters) -> int:
    return affordable_samples(len(given.A), len(given.Pi_f) * len(given.Pi_delta))


def _sources(design: Design) -> list[HealthyRuns]:
    """A slight bias can hide for thousands of samples, until a filter has learnt its size and keeps it."""
    sources = healthy_runs(design, _affordable(design.parameters), design.settings.window - 1)
    return [*sources, *filter(None, map(drawn_out, sources))] if may_be_biased(design.case) else sources
