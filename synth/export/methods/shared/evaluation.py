"""The parameters and sizes of evaluation.h and signatures.h."""

from synth.arrays import Floats
from synth.export.layout import Field, Limit, integers, reals
from synth.methods.evaluation.settings import EvaluationSettings
from synth.methods.evaluation.statistics import KINDS


def evaluation_fields(settings: EvaluationSettings, levels: Floats, floor: Floats) -> tuple[Field, ...]:
    """`floor` is that of `statistics.prepare`."""
    least = reals(
        "information_floor", floor, "added to the information of each output (score) or fault (GLR)"
    )
    spacing = integers("spacing", settings.spacing, "samples between the onsets that GLR tries")
    own = {
        "score": [least],
        "cusum": [
            reals("drift", settings.drift, "what CUSUM subtracts at each step"),
            reals("ceiling", settings.ceiling, "the most that CUSUM accumulates"),
        ],
        "glr": [least, spacing.within(Limit(1))],
    }
    about = "the threshold for 1, 2, ... degrees of freedom; the last serves for more"
    return (reals("levels", levels, about), *own.get(settings.evaluation, []))


def evaluation_sizes(settings: EvaluationSettings, levels: Floats, states: int) -> dict[str, int]:
    """`states` is the filter's own number of them."""
    tests = {f"TEST_{kind.upper().replace('-', '_')}": int(kind == settings.evaluation) for kind in KINDS}
    return tests | {
        "WINDOW": settings.span,
        "ONSETS": settings.candidates,
        "LEVELS": len(levels),
        "FILTER_STATES": states,
    }
