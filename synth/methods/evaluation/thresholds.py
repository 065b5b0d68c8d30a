"""Thresholds for a stated false-alarm rate: from the chi-square law where it holds, else by simulation."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Literal

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from synth.arrays import Array, Flags, Floats, Record
from synth.errors import Infeasible, InputError
from synth.exhibits import Basis, Listing
from synth.methods.evaluation.settings import EvaluationSettings

Healthy = Callable[[int], Floats]
"""From a seed to the statistic of some healthy runs, (runs, steps), with any start-up cut off."""
Sources = Callable[[float], Sequence[Healthy]]
"""From a threshold, at which a filter may freeze, to the healthy runs that it must tolerate."""

MOST_SAMPLES = 4_000_000
LOWEST_TRIAL_RATE = 5e-4
_TRIAL = 1_000_000
_WANTED_ALARMS = 4000
_FEWEST_ALARMS = 400
_LARGEST_ERROR = 0.2
"""Of a rate that counts as simulated. Alarms that come in bursts reach it long before _FEWEST_ALARMS."""
_TAIL = 0.04
"""The share of the samples up to which the count may be moved, to see enough bursts."""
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
    """An extrapolated one continues the simulated tail to a rate too low to count."""
    samples: int = 0
    """How many healthy samples were simulated."""
    rate_error: float | None = None
    """Standard error of the logarithm of the rate that this threshold gives, if the runs could show one."""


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
    settings: EvaluationSettings, channels: int, *healthy: Healthy, white: bool, most: int = MOST_SAMPLES
) -> Threshold:
    """`white` says that the tested innovations are Gaussian and independent from step to step.

    A simulated threshold is the highest that any of the `healthy` sources needs.
    """
    if settings.threshold is not None:
        threshold = Threshold(levels=np.array([settings.threshold]), basis="given")
    elif white and settings.evaluation in ("chi-square", "score"):
        freedom = channels * (settings.span if settings.evaluation == "chi-square" else 1)
        threshold = Threshold(
            levels=chi_square_levels(settings.false_alarm_rate, freedom), basis="chi-square"
        )
    else:
        power = 2 if settings.evaluation == "rms" else 1
        threshold = highest_threshold(settings.false_alarm_rate, healthy, power, most)
    if not threshold.levels[0] > 0:
        problem = "the healthy statistic is above zero less often than this, so no threshold gives it"
        raise Infeasible(problem, key="detector.false_alarm_rate", remedy="Lower the rate.")
    if settings.evaluation == "cusum" and threshold.levels[0] >= settings.ceiling:
        problem = f"the threshold {threshold.levels[0]:.4g} is not below it, so no alarm could be raised"
        raise Infeasible(problem, key="detector.ceiling", remedy="Raise the ceiling or the drift.")
    return threshold


def chi_square_levels(rate: float, freedom: int) -> Floats:
    return np.asarray(chdtri(np.arange(1, freedom + 1), rate))


def chi_square_holds(wanted: float, freedom: int, at_level: Sources, most: int) -> bool:
    """Whether simulation bears out the chi-square law, at this rate or the lowest that it can count."""
    rate = max(wanted, LOWEST_TRIAL_RATE)
    return all(
        exceeded.mean() <= rate * (1.1 + 2 * min(relative_error(exceeded), 1.0))
        for exceeded in trial_alarms(at_level, chi_square_levels(rate, freedom)[-1], rate, most)
    )


def trial_alarms(at_level: Sources, level: float, rate: float, most: int) -> Iterator[Flags]:
    return (gather(rate, source, min(most, _TRIAL)) > level for source in at_level(level))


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
    return _log_error(_shares(exceeded))


def _shares(exceeded: Flags) -> Floats:
    """Each run's alarms over those of the mean run; NaN if there are none."""
    counts = exceeded.sum(axis=1)
    return np.asarray(counts / (counts.mean() or math.nan))


def _log_error(shares: Floats) -> float:
    """The standard error of their mean, widened as Student's interval is if the runs are few."""
    runs = len(shares)
    if runs < 2 or np.isnan(shares).any():
        return math.inf
    return float(shares.std(ddof=1) / math.sqrt(runs) * stdtrit(runs - 1, 0.975) / ndtri(0.975))


def simulated_threshold(rate: float, healthy: Healthy, power: int = 1, most: int = MOST_SAMPLES) -> Threshold:
    """The healthy statistic's quantile, if enough independent bursts of alarms pass it.

    Otherwise the tail is continued from the last decade that has enough, taking that of
    `statistic ** power` to have the shape of one squared Gaussian's. A sum of several falls faster,
    and a plain exponential would understate the rate of the commonest tests.
    """
    values = gather(rate, healthy, most)
    counted = max(rate, min(_FEWEST_ALARMS / values.size, _TAIL))
    level = np.quantile(values, 1 - counted)
    while relative_error(values > level) > _LARGEST_ERROR and counted < _TAIL:
        counted = min(2 * counted, _TAIL)
        level = np.quantile(values, 1 - counted)
    shares = _shares(values > level)
    if counted > rate:
        lower = np.quantile(values, 1 - 10 * counted)
        wanted, last, earlier = chdtri(1, [rate, counted, 10 * counted])
        decades = (wanted - last) / (last - earlier)
        shares = (1 + decades) * shares - decades * _shares(values > lower)
        level = (level**power + decades * (level**power - lower**power)) ** (1 / power)
    error = _log_error(shares)
    return Threshold(
        levels=np.array([level]),
        basis="extrapolated" if counted > rate else "simulated",
        samples=values.size,
        rate_error=error if math.isfinite(error) else None,
    )


def highest_threshold(
    rate: float, sources: Sequence[Healthy], power: int = 1, most: int = MOST_SAMPLES
) -> Threshold:
    """The highest that any source needs. More than two share the samples that two would get."""
    each = min(most, 2 * most // len(sources))
    found = (simulated_threshold(rate, source, power, each) for source in sources)
    return max(found, key=lambda threshold: threshold.levels[0])


def threshold_note(threshold: Threshold, rate: float) -> str:
    """Where the threshold comes from, and how far its rate can be trusted."""
    if threshold.basis == "chi-square":
        return "The quantile of the chi-square law. Missing readings lower its degrees of freedom."
    if threshold.basis == "given":
        return "Given in the case or fitted to a log; the rate was not used."
    samples, scatter = f"{threshold.samples:,} simulated healthy samples", "leaves the rate unknown"
    if threshold.rate_error is not None:
        factor = math.exp(min(1.96 * threshold.rate_error, 50))
        scatter = f"puts the rate between {rate / factor:.2g} and {min(rate * factor, 1):.2g} (95%)"
    if threshold.basis == "simulated":
        return f"The quantile of {samples}. Their scatter {scatter}."
    return (
        f"The {samples} hold too few bursts of alarms to count this rate, so their tail was "
        f"continued. Their scatter alone {scatter}; a heavier tail would raise it."
    )


def threshold_listing(settings: EvaluationSettings, threshold: Threshold) -> Listing:
    bases: dict[str, Basis] = {"chi-square": "computed", "given": "assumed"}
    rate = None if threshold.basis == "given" else settings.false_alarm_rate
    window = settings.span if settings.evaluation in _USED_BY["window"] else None
    return Listing(
        title="Test and threshold",
        basis=bases.get(threshold.basis, "simulated"),
        columns=("Test", "Window", "False alarms per sample", "Threshold"),
        rows=((settings.evaluation, window, rate, float(threshold.levels[-1])),),
        note=threshold_note(threshold, settings.false_alarm_rate),
    )
