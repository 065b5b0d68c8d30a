"""The threshold of a statistical test, judged against the case's [detector]."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from flint import arb, ctx, fmpq

from verify.claims import Verification
from verify.decisions import Decision, all_of, at_most, holds
from verify.reading import Part

_TOLERANCE = 1e-6
_BALLS = "incomplete gamma function in ball arithmetic"


def check_threshold(
    design: Mapping[str, Any], threshold: Part, channels: int, *, white: bool = False
) -> Verification:
    """`white` says that the tested innovations are independent and Gaussian, as the chi-square law needs."""
    settings, levels = Part(design)["case"]["detector"], threshold.vector("levels").entries()
    basis = threshold.text("basis", "chi-square", "simulated", "extrapolated", "given")
    evaluation = settings.text("evaluation", "chi-square", "score", "rms", "cusum", "glr")
    rate = settings.number("false_alarm_rate")
    if "threshold" in settings or basis == "given":
        same = basis == "given" and "threshold" in settings and levels == [settings.number("threshold")]
        decision = holds(same, "exact comparison").unless("It is not the number that the case gives.")
        statement, simulated = (
            "The threshold is the case's own number.",
            "The given threshold's false-alarm rate.",
        )
    elif basis == "chi-square":
        window = settings.integer("window", 1) if "window" in settings and evaluation == "chi-square" else 1
        applies = white and evaluation in ("chi-square", "score") and len(levels) == channels * window
        decision = holds(applies, _BALLS).unless("The statistic does not follow that law.")
        decision = decision and all_of(
            *(_is_quantile(h, freedom, rate) for freedom, h in enumerate(levels, 1))
        )
        statement = f"A chi-square variable exceeds the threshold with probability {float(rate):.6g}."
        simulated = ""
    else:
        decision = holds(len(levels) == 1 and levels[0] > 0, "exact comparison")
        statement = "The threshold is one positive number."
        how = "comes from" if basis == "simulated" else "is extrapolated from"
        simulated = f"The threshold {how} {threshold.integer('samples'):,} simulated healthy samples."
    if evaluation == "cusum" and decision:
        decision = all_of(decision, at_most(levels[0], settings.number("ceiling")))
    return Verification(
        (decision.claim("threshold", statement),), simulated=(simulated,) if simulated else ()
    )


def _is_quantile(level: Fraction, freedom: int, rate: Fraction) -> Decision:
    for bits in (64, 512, 4096):
        with ctx.workprec(bits):
            tail = (_ball(level) / 2).gamma_upper(arb(freedom) / 2, regularized=1)
            error = abs(tail / _ball(rate) - 1)
        if level <= 0 or error > _TOLERANCE:
            detail = f"With {freedom} degrees of freedom its tail is {tail.str(6, radius=False)}."
            return holds(False, _BALLS).unless(detail)
        if error < _TOLERANCE:
            return holds(True, _BALLS)
    return Decision("undecided", _BALLS)


def _ball(value: Fraction) -> arb:
    return arb(fmpq(value.numerator, value.denominator))
