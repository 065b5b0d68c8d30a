"""Thresholds for a stated false-alarm rate: from the chi-square law where it holds, else by simulation."""

import math
from collections.abc import Callable
from itertools import count
from typing import Literal

import numpy as np
from scipy.special import chdtri

from synth.arrays import Array, Flags, Floats, Record
from synth.errors import Infeasible, InputError
from synth.exhibits import Basis, Listing
from synth.methods.evaluation.settings import EvaluationSettings

Healthy = Callable[[int], Floats]
"""From a seed to the statistic of some healthy runs, (runs, steps), with any start-up cut off."""

MOST_SAMPLES = 4_000_000
_WANTED_ALARMS = 4000
_FEWEST_ALARMS = 400
_USED_BY = {
    "window": ("chi-square", "score", "rms"),
    "drift": ("cusum",),
    "ceiling": ("cusum",),
    "candidates": ("glr",),
    "spacing": ("glr",),
}


class Threshold(Record):
    levels: Array
    """For 1, 2, ... degrees of freedom, which missing readings and a filling window lower; or one for all."""
    basis: Literal["chi-square", "simulated", "extrapolated", "given"]
    """An extrapolated one continues the simulated tail exponentially, to a rate too low to count."""
    samples: int = 0
    """How many healthy samples were simulated."""
    rate_error: float | None = None
    """Relative standard error of the rate that the simulation counted."""


def refuse_unused(settings: EvaluationSettings) -> None:
    """Raise if a setting was changed that the chosen test does not read."""
    for key, users in _USED_BY.items():
        if (
            settings.evaluation not in users
            and getattr(settings, key) != type(settings).model_fields[key].default
        ):
            problem = f'evaluation "{settings.evaluation}" has no such setting'
            raise InputError(problem, key=f"detector.{key}", remedy=f'Remove it, or choose "{users[0]}".')


def threshold_for(
    settings: EvaluationSettings, channels: int, healthy: Healthy, *, white: bool, most: int = MOST_SAMPLES
) -> Threshold:
    """`white` says that the tested innovations are Gaussian and independent from step to step."""
    if settings.threshold is not None:
        threshold = Threshold(levels=np.array([settings.threshold]), basis="given")
    elif white and settings.evaluation in ("chi-square", "score"):
        freedom = channels * (settings.span if settings.evaluation == "chi-square" else 1)
        threshold = Threshold(
            levels=chi_square_levels(settings.false_alarm_rate, freedom), basis="chi-square"
        )
    else:
        power = 2 if settings.evaluation == "rms" else 1
        threshold = simulated_threshold(settings.false_alarm_rate, healthy, power, most)
    if not threshold.levels[0] > 0:
        problem = "the healthy statistic is above zero less often than this, so no threshold gives it"
        raise Infeasible(problem, key="detector.false_alarm_rate", remedy="Lower the rate.")
    if settings.evaluation == "cusum" and threshold.levels[0] >= settings.ceiling:
        problem = f"the threshold {threshold.levels[0]:.4g} is not below it, so no alarm could be raised"
        raise Infeasible(problem, key="detector.ceiling", remedy="Raise the ceiling or the drift.")
    return threshold


def chi_square_levels(rate: float, freedom: int) -> Floats:
    return np.asarray(chdtri(np.arange(1, freedom + 1), rate))


def gather(rate: float, healthy: Healthy, most: int) -> Floats:
    """Enough seeded runs to count alarms at this rate, but not many more than `most` samples."""
    wanted, batches = min(max(_WANTED_ALARMS / rate, 1e6), most, MOST_SAMPLES), []
    for seed in count():
        batches.append(healthy(seed))
        if len(batches) * batches[0].size >= wanted:
            break
    return np.concatenate(batches)


def relative_error(exceeded: Flags) -> float:
    """The standard error of an alarm rate over the rate. Runs are independent; their samples are not."""
    rates = exceeded.mean(axis=1)
    return float(rates.std() / math.sqrt(len(rates)) / rates.mean()) if rates.any() else math.inf


def simulated_threshold(rate: float, healthy: Healthy, power: int = 1, most: int = MOST_SAMPLES) -> Threshold:
    """The healthy statistic's quantile. `statistic ** power` is taken to have an exponential tail."""
    values = gather(rate, healthy, most)
    counted = max(rate, _FEWEST_ALARMS / values.size)
    level, lower = np.quantile(values, [1 - counted, max(1 - 10 * counted, 0)])
    error = relative_error(values > level)
    if counted > rate:
        per_decade = level**power - lower**power
        level = (level**power + per_decade * math.log10(counted / rate)) ** (1 / power)
    basis: Literal["extrapolated", "simulated"] = "extrapolated" if counted > rate else "simulated"
    return Threshold(levels=np.array([level]), basis=basis, samples=values.size, rate_error=error)


def threshold_listing(settings: EvaluationSettings, threshold: Threshold) -> Listing:
    notes = {
        "chi-square": "The quantile of the chi-square law. Missing readings lower its degrees of freedom.",
        "simulated": f"The quantile of {threshold.samples:,} simulated healthy samples.",
        "extrapolated": f"The rate is too low to count in {threshold.samples:,} simulated healthy samples, "
        "so their tail was continued exponentially. Take the rate as an order of magnitude.",
        "given": "Given in the case or fitted to a log; the rate was not used.",
    }
    error = f" The rate has a relative standard error of {threshold.rate_error or 0:.0%}."
    bases: dict[str, Basis] = {"chi-square": "computed", "given": "assumed"}
    rate = None if threshold.basis == "given" else settings.false_alarm_rate
    window = settings.span if settings.evaluation in _USED_BY["window"] else None
    return Listing(
        title="Test and threshold",
        basis=bases.get(threshold.basis, "simulated"),
        columns=("Test", "Window", "False alarms per sample", "Threshold"),
        rows=((settings.evaluation, window, rate, float(threshold.levels[-1])),),
        note=notes[threshold.basis] + (error if threshold.basis == "simulated" else ""),
    )
