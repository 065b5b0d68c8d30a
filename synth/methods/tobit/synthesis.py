"""From a case to the Tobit filter's numbers and its threshold."""

import numpy as np

from synth.case import Case
from synth.contract import Synthesis
from synth.designs import Design
from synth.errors import Infeasible
from synth.methods.evaluation.thresholds import Threshold, refuse_unused
from synth.methods.filter_model import (
    case_filter,
    detectability_certificate,
    early_effect,
    require_visible,
    starting_anywhere,
)
from synth.methods.gaussian import start_covariance
from synth.methods.tobit.parameters import Parameters
from synth.methods.tobit.sensor import curve_of
from synth.methods.tobit.settings import Settings
from synth.methods.tobit.threshold import find_threshold

_FLOOR_SHARE = 0.01
"""Of the information in one uncensored reading (score), or in a fault's first few (GLR)."""
_FLOOR_SAMPLES = 6


def require(case: Case) -> None:
    settings, curve = _settings(case), curve_of(case)
    refuse_unused(settings)
    working = curve.y_min < curve.y_max
    if not working.any():
        raise Infeasible("every reading is constant", key="sensor", remedy="Give some output a slope.")
    if settings.in_effect.evaluation == "glr" and not case.model.faults:
        remedy = 'Describe them in [fault], or choose "score".'
        raise Infeasible("glr looks for known faults", key="detector.evaluation", remedy=remedy)
    require_visible(case.model, working)


def synthesise(case: Case) -> Synthesis:
    settings, curve = _settings(case).in_effect, curve_of(case)
    model = case_filter(case, correlations=settings.variant != "published")
    # A plain residual would feel the transient of an uncertain start, even of one that is called known.
    uncertain = start_covariance(case.model).any() and settings.variant != "published"
    if settings.starts_anywhere or (uncertain and settings.evaluation == "rms"):
        model = starting_anywhere(model, case.model, curve.y_min < curve.y_max)
    information = (
        early_effect(model, _FLOOR_SAMPLES) if settings.evaluation == "glr" else 1 / model.step_variance
    )
    untested = Parameters(
        **dict(model),
        **curve._asdict(),
        information_floor=_FLOOR_SHARE * information,
        threshold=Threshold(levels=np.array([np.inf]), basis="given"),
    )
    parameters = untested.model_copy(update={"threshold": find_threshold(Design(case, untested, {}))})
    return Synthesis(parameters, detectability_certificate(case.model, curve.y_min < curve.y_max))


def _settings(case: Case) -> Settings:
    assert isinstance(case.tables.detector, Settings)
    return case.tables.detector
