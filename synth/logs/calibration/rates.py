"""Rates of rare events in a series whose samples depend on each other."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from synth.arrays import Flags, Floats

CONFIDENCE = 0.9
"""How sure a calibrated threshold is to keep its rate on more data of the same kind."""
_FEWEST_EPISODES = 3


def autocorrelation(series: Floats, lags: int) -> Floats:
    """At lags 0 to `lags`. NaN counts as the mean."""
    centred = np.nan_to_num(series - np.nanmean(series))
    size = 2 ** math.ceil(math.log2(2 * len(series)))
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, size)) ** 2, size)[: lags + 1]
    return np.asarray(products / products[0] if products[0] > 0 else np.arange(lags + 1) == 0, dtype=float)


def independent_samples(values: Floats, rate: float) -> float:
    """How many independent samples would say as much about the share of large values.

    Large values come in clusters. Their length is measured at a level that is passed often enough
    to tell, where clusters are if anything longer, by Geyer's initial positive sequence.
    """
    share = max(rate, min(0.05, 1000 / len(values)))
    large = (values > np.quantile(values, 1 - share)).astype(float)
    correlation = autocorrelation(large, 2 * (len(values) // 8) + 1)
    pairs = correlation[::2] + correlation[1::2]
    positive = np.logical_and.accumulate(pairs > 0)
    return float(len(values) / max(2 * pairs[positive].sum() - 1, 1.0))


def upper_limit(share: float, samples: float, confidence: float) -> float:
    """Clopper and Pearson's, for a share seen in so many independent samples."""
    count = share * samples
    return float(betaincinv(count + 1, samples - count, confidence)) if share < 1 else 1.0


def interval(share: float, samples: float) -> tuple[float, float]:
    """The two-sided 95% interval."""
    return 1 - upper_limit(1 - share, samples, 0.975), upper_limit(share, samples, 0.975)


def alarm_interval(alarm: Flags, samples: float, rate: float) -> tuple[float, float]:
    """The same for held-out alarms. Too few episodes hide how long one lasts, so cannot rule out `rate`."""
    low, high = interval(float(alarm.mean()), samples)
    return low, max(high, rate) if episodes(alarm) < _FEWEST_EPISODES else high


def episodes(alarm: Flags) -> int:
    return int(np.count_nonzero(np.diff(alarm.astype(int), prepend=0) > 0))


def samples_needed(rate: float) -> float:
    """The independent samples that show the rate to be kept if none of them alarms."""
    return math.log(1 - CONFIDENCE) / math.log1p(-rate)


@dataclass(frozen=True)
class Level:
    value: float
    samples: float
    """The independent samples behind it."""
    extrapolated: bool
    """They are too few for the rate, so the level continues the tail exponentially."""


def safe_level(values: Floats, rate: float) -> Level:
    """A level that, with CONFIDENCE, no more than the share `rate` of such values will pass."""
    samples = independent_samples(values, rate)
    if samples < samples_needed(rate):
        tail = np.quantile(values, 1 - min(0.25, max(30 / samples, 0.01)))
        excess = values[values >= tail] - tail
        # The largest value, unless that is a spike much shorter than the clusters.
        largest = np.quantile(values, 1 - 0.25 / samples, method="higher")
        return Level(largest + excess.mean() * math.log(samples_needed(rate) / samples), samples, True)
    low, high = 0.0, rate
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if upper_limit(middle, samples, CONFIDENCE) <= rate else (low, middle)
    return Level(float(np.sort(values)[-1 - int(low * len(values))]), samples, False)
