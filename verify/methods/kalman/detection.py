"""The law of the steady filter's statistic under a constant fault, where it has a closed form."""

import numpy as np

from ...exact import Floats
from ...reading import Model, Part
from ..stated_sizes import Law, chi_square_quiet, step_response
from .steady import SteadyFilter

_SCORE_WINDOW = 20


def detection_law(design: Part, model: Model, steady: SteadyFilter) -> Law | None:
    """For a constant, linear plant whose noise is Gaussian and just what the filter takes it for."""
    case, settings, p = design["case"], design["case"]["detector"], len(model.C)
    evaluation = settings.text("evaluation")
    thaws = settings.content.get("freeze") is True and settings.integer("persistence") > 1
    inexact = (
        model.bound.any() or steady.floors.any() or "uncertainty" in case or "equations" in case["plant"]
    )
    if evaluation not in ("chi-square", "score") or len(steady.used) < p or thaws or inexact:
        return None
    usual = _SCORE_WINDOW if evaluation == "score" else 1
    window = settings.integer("window", 1) if "window" in settings else usual
    try:
        W = np.linalg.inv(np.linalg.cholesky(steady.Q.floats()))
    except np.linalg.LinAlgError:
        return None
    F, entry = (model.A - steady.L @ model.C).floats(), (model.Bf - steady.L @ model.Df).floats()
    C, direct = W @ model.C.floats(), W @ model.Df.floats()

    def in_window(values: Floats) -> Floats:
        sums = np.cumsum(values, axis=0)
        return np.concatenate([sums[:window], sums[window:] - sums[:-window]]) if window > 1 else values

    def shifts(fault: int, samples: int) -> Floats:
        z = step_response(F, entry[:, fault], C, direct[:, fault], samples)
        squares = in_window(z) ** 2 / window if evaluation == "score" else in_window(z**2)
        return np.sqrt(np.abs(squares.sum(axis=1)))

    level = abs(float(design["parameters"]["threshold"].vector("levels").floats()[-1, 0]))
    freedom = p if evaluation == "score" else p * window
    # The cross-check's further tests may find what this one does not.
    alone = settings.text("method") == "kalman"
    return Law(shifts, chi_square_quiet(level, freedom), independent=alone and window == 1)
