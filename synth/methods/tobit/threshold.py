"""The threshold for the stated false-alarm rate, wherever on the sensor's curve the plant may run."""

from dataclasses import replace

import numpy as np

from synth.designs import Design
from synth.methods.evaluation.thresholds import Threshold, chi_square_holds, threshold_for
from synth.methods.healthy_runs import HealthyRuns, affordable_samples, healthy_runs, scripts_disturbance
from synth.methods.tobit.sensor import curve_of

_FEWEST_CHANGES = 0.02
"""Of the readings. With fewer the statistic is nearly the same in every run, and has no useful tail."""
_IN_PASSING = 1.5
"""How many times the rate a start may cause while it keeps the outputs where no scenario takes them."""


def find_threshold(design: Design) -> Threshold:
    tables, settings = design.case.tables, design.settings.in_effect
    most = affordable_samples(len(design.parameters.A))
    white = tables.sensor is None and tables.trigger.kind == "periodic" and not tables.tolerances
    sources = healthy_runs(design, most, settings.memory) if settings.threshold is None else []
    anywhere_on_the_curve = bool(tables.sensor and sources) and not _show_the_range(sources)
    if anywhere_on_the_curve:
        sources.append(_uncensored(sources[0]))
    channels = len(design.model.outputs)
    threshold = threshold_for(settings, channels, *sources, white=white, most=most)
    rate = settings.false_alarm_rate
    doubtful = threshold.basis == "chi-square" and scripts_disturbance(design.case)
    if doubtful and not chi_square_holds(rate, len(threshold.levels), lambda _: sources, most):
        return threshold_for(settings, channels, *sources, white=False, most=most)
    if tables.sensor and sources and settings.starts_anywhere and not anywhere_on_the_curve:
        passing = settings.model_copy(update={"false_alarm_rate": min(_IN_PASSING * rate, 0.5)})
        least = threshold_for(passing, channels, _uncensored(sources[0]), white=False, most=most)
        return max(threshold, least, key=lambda each: each.levels[0])
    return threshold


def _show_the_range(sources: list[HealthyRuns]) -> bool:
    """Whether these runs tell where the plant operates: they set its inputs, and its readings move."""
    if sources[0].design.model.inputs and not any(source.scenario.input for source in sources):
        return False
    return any(np.diff(source.play(0).y, axis=1).any(axis=2).mean() > _FEWEST_CHANGES for source in sources)


def _uncensored(source: HealthyRuns) -> HealthyRuns:
    """The same runs with every output on its sensor's steeper slope, where the test learns most."""
    given = source.design.parameters
    slopes = np.maximum(given.h_l, given.h_r).tolist()
    case = source.design.case.replace({"sensor": {"slope_left": slopes, "slope_right": slopes}})
    parameters = given.model_copy(update=curve_of(case)._asdict())
    return replace(source, design=replace(source.design, case=case, parameters=parameters))
