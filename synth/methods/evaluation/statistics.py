"""The five tests, one sample at a time.

A filter describes each channel's innovation in a `Sample`, and `evaluate` returns the statistic.
Channels are to be uncorrelated, as they are when a filter takes them in one after another.
"""

import math
from typing import NamedTuple, get_args

import numpy as np

from synth.arrays import Floats
from synth.jit import kernel
from synth.methods.evaluation.settings import Evaluation, EvaluationSettings
from synth.methods.evaluation.signatures import Candidates, best_ratio, candidates

KINDS = get_args(Evaluation)
CHI_SQUARE, SCORE, RMS, CUSUM, GLR = range(len(KINDS))


class Sample(NamedTuple):
    """One entry per channel; all are zero for a channel that is missing or not tested."""

    residual: Floats
    """Reading less prediction, in the reading's units."""
    score: Floats
    """The log-likelihood's slope with respect to a shift of the reading: innovation over variance."""
    information: Floats
    """The score's variance."""
    deviation: Floats
    """The predicted reading's standard deviation."""


class Test(NamedTuple):
    """A test's settings, and its memory for each run."""

    kind: int
    drift: float
    ceiling: float
    spacing: int
    floor: Floats
    history: Floats
    """(runs, window, terms)."""
    recent: Floats
    """(runs, terms): sums since the window last wrapped around, or CUSUM's two sums per channel."""


def prepare(
    settings: EvaluationSettings,
    runs: int,
    states: int,
    channels: int,
    faults: int,
    floor: Floats | None = None,
) -> tuple[Test, Sample, Candidates]:
    """Everything `evaluate` needs, at step 0. There are candidates for GLR alone.

    `floor` is added to the information of each channel (score) or fault (GLR). It keeps a few
    nearly uninformative readings from making a large ratio, and is zero if absent.
    """
    kind = KINDS.index(settings.evaluation)
    terms = 2 * channels if kind in (SCORE, CUSUM) else 2
    floor = np.zeros(max(channels, faults)) if floor is None else floor
    memory = np.zeros((runs, settings.span, terms)), np.zeros((runs, terms))
    return (
        Test(kind, settings.drift, settings.ceiling, settings.spacing, floor, *memory),
        Sample(*np.zeros((4, channels))),
        candidates(runs, faults, settings.candidates if kind == GLR else 0, states, channels),
    )


@kernel
def evaluate(test: Test, sample: Sample, bank: Candidates, run: int, k: int) -> tuple[float, int]:
    """The statistic at step k, and for chi-square and score its degrees of freedom."""
    if test.kind == CHI_SQUARE:
        return _chi_square(test, sample, run, k)
    if test.kind == SCORE:
        return _score(test, sample, run, k)
    if test.kind == RMS:
        return _rms(test, sample, run, k), 1
    if test.kind == CUSUM:
        return _cusum(test, sample, run), 1
    largest = 0.0
    for fault in range(bank.match.shape[1]):
        largest = max(largest, best_ratio(bank, run, fault, test.floor[fault])[0])
    return largest, 1


@kernel
def level_for(levels: Floats, freedom: int) -> float:
    """The threshold for so many degrees of freedom, from a `Threshold`'s levels."""
    return float(levels[min(max(freedom, 1), len(levels)) - 1])


@kernel
def _chi_square(test: Test, sample: Sample, run: int, k: int) -> tuple[float, int]:
    total = count = 0.0
    for i in range(len(sample.score)):
        if sample.information[i] > 0:
            total += sample.score[i] ** 2 / sample.information[i]
            count += 1
    return _slide(test, run, k, 0, total), int(_slide(test, run, k, 1, count))


@kernel
def _score(test: Test, sample: Sample, run: int, k: int) -> tuple[float, int]:
    total, count = 0.0, 0
    for i in range(len(sample.score)):
        score = _slide(test, run, k, 2 * i, sample.score[i])
        information = _slide(test, run, k, 2 * i + 1, sample.information[i])
        if information > 0:
            total += score * score / (information + test.floor[i])
            count += 1
    return total, count


@kernel
def _rms(test: Test, sample: Sample, run: int, k: int) -> float:
    total = 0.0
    for i in range(len(sample.residual)):
        total += sample.residual[i] ** 2
    return math.sqrt(_slide(test, run, k, 0, total) / test.history.shape[1])


@kernel
def _cusum(test: Test, sample: Sample, run: int) -> float:
    largest = 0.0
    for i in range(2 * len(sample.score)):
        channel = i // 2
        if sample.deviation[channel] > 0:
            push = sample.score[channel] * sample.deviation[channel] * (-1 if i % 2 else 1)
            test.recent[run, i] = min(max(test.recent[run, i] + push - test.drift, 0.0), test.ceiling)
        largest = max(largest, test.recent[run, i])
    return largest


@kernel
def _slide(test: Test, run: int, k: int, term: int, value: float) -> float:
    """The sum of a term's last `window` values.

    Nothing is ever subtracted, so rounding cannot build up and an outlier leaves no trace: at
    each wrap the stored values become sums to the window's end, which the new ones then join.
    """
    history, window = test.history, test.history.shape[1]
    if window == 1:
        return value
    place = k % window
    if place == 0:
        test.recent[run, term] = 0.0
        for i in range(window - 2, 0, -1):
            history[run, i, term] += history[run, i + 1, term]
    history[run, place, term] = value
    test.recent[run, term] += value
    return float(test.recent[run, term] + (history[run, place + 1, term] if place + 1 < window else 0.0))
