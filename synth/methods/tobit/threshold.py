"""The threshold for the stated false-alarm rate, wherever on the sensor's curve the plant may run."""

from dataclasses import replace

import numpy as np

from synth.designs import Design
from synth.methods.evaluation.thresholds import Threshold, threshold_for
from synth.methods.healthy_runs import HealthyRuns, affordable_samples, healthy_runs
from synth.methods.tobit.sensor import curve_of

_FEWEST_CHANGES = 0.02
"""Of the readings. With fewer the statistic is nearly the same in every run, and has no useful tail."""


def find_threshold(design: Design) -> Threshold:
    tables, settings = design.case.tables, design.settings.in_effect
    most = affordable_samples(len(design.parameters.A))
    white = tables.sensor is None and tables.trigger.kind == "periodic" and not tables.tolerances
    sources = healthy_runs(design, most, settings.memory) if settings.threshold is None else []
    if tables.sensor and sources and not _show_the_range(sources):
        sources.append(_uncensored(sources[0]))
    return threshold_for(settings, len(design.model.outputs), *sources, white=white, most=most)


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
