"""The threshold of a statistical test, judged against the case's [detector]."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from flint import ctx

from ..balls import ball, chi_square_tail
from ..claims import Verification
from ..decisions import Decision, all_of, at_most, holds
from ..reading import Part

_TOLERANCE = 1e-6
_LARGEST_ERROR = 0.2
_BALLS = "incomplete gamma function in ball arithmetic"


def check_threshold(
    design: Mapping[str, Any], threshold: Part, channels: int, *, white: bool = False
) -> Verification:
    """`white` says that the tested innovations are independent and Gaussian, as the chi-square law needs."""
    settings, levels = Part(design)["case"]["detector"], threshold.vector("levels").entries()
    basis = threshold.text("basis", "chi-square", "simulated", "extrapolated", "given")
    evaluation = settings.text("evaluation", "chi-square", "score", "rms", "cusum", "glr")
    rate = settings.number("false_alarm_rate")
    origin = Verification(())
    if "threshold" in settings or basis == "given":
        same = basis == "given" and "threshold" in settings and levels == [settings.number("threshold")]
        decision = holds(same, "exact comparison").unless("It is not the number that the case gives.")
        statement = "The threshold is the case's own number."
        origin = Verification((), simulated=("The given threshold's false-alarm rate.",))
    elif basis == "chi-square":
        window = settings.integer("window", 1) if "window" in settings and evaluation == "chi-square" else 1
        applies = white and evaluation in ("chi-square", "score") and len(levels) == channels * window
        decision = holds(applies, _BALLS).unless("The statistic does not follow that law.")
        decision = decision and all_of(
            *(_is_quantile(h, freedom, rate) for freedom, h in enumerate(levels, 1))
        )
        statement = f"A chi-square variable exceeds the threshold with probability {float(rate):.6g}."
    else:
        decision = holds(len(levels) == 1 and levels[0] > 0, "exact comparison")
        statement, origin = "The threshold is one positive number.", simulated_origin(threshold, rate)
    if evaluation == "cusum" and decision:
        decision = all_of(decision, at_most(levels[0], settings.number("ceiling")))
    return Verification((decision.claim("threshold", statement),)) + origin


def simulated_origin(threshold: Part, rate: Fraction) -> Verification:
    """What the design says of its simulation, and a note if that was too short. None of it is proved."""
    counted = threshold.text("basis", "simulated", "extrapolated") == "simulated"
    samples = f"{threshold.integer('samples'):,} simulated healthy samples"
    origin = f"The threshold {'comes' if counted else 'is extrapolated'} from {samples}."
    error = threshold.number("rate_error") if "rate_error" in threshold else None
    if counted and error is not None and error <= _LARGEST_ERROR:
        return Verification((), simulated=(origin,))
    detail = f"The {samples} are too few to show it"
    if error is not None:
        detail += f": by their scatter alone it may be {math.exp(min(1.96 * error, 50)):.2g} times as high"
    doubt = Decision("undecided", "simulation", detail=f"{detail}. Measure it with `synth simulate --runs`.")
    claim = doubt.claim(
        "false-alarm rate", f"The threshold is meant to give {float(rate):.6g}.", required=False
    )
    return Verification((claim,), simulated=(origin,))


def _is_quantile(level: Fraction, freedom: int, rate: Fraction) -> Decision:
    for bits in (64, 512, 4096):
        with ctx.workprec(bits):
            tail = chi_square_tail(level, freedom)
            error = abs(tail / ball(rate) - 1)
        if level <= 0 or error > _TOLERANCE:
            detail = f"With {freedom} degrees of freedom its tail is {tail.str(6, radius=False)}."
            return holds(False, _BALLS).unless(detail)
        if error < _TOLERANCE:
            return holds(True, _BALLS)
    return Decision("undecided", _BALLS)
