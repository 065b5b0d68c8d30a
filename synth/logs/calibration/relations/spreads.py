"""How far each healthy statistic goes, from residuals that the fit has not seen.

A limit is a spread times the Gaussian quantile of the rate. Real residuals drift and have heavy tails,
so the spread is made wide enough for both.
"""

import math

import numpy as np

from synth.arrays import Floats
from synth.jit import kernel
from synth.logs.recording import varies
from synth.methods.cross_check.settings import Change, Checks, Level
from synth.methods.cross_check.synthesis import deviations_for, share_of
from synth.methods.cross_check.verdict import SMOOTHING

WANDERS, _DRIFTS = 0.5, 0.7
"""Slow shares: beyond the first a sensor is a doubtful predictor; beyond the second a level has no limit."""
_EXPLAINED = 0.2
"""A relation that leaves less than this share of a sensor's deviation does not depend on its wandering."""
_OBSERVED_MARGIN, _NOISE_MARGIN = 1.5, 2.0
_FEWEST_RESIDUALS = 30
_LONGEST_REST = 0.25
"""A reading that stays the same for a larger share of the log is a switch or a set-point: it cannot stick."""
_RESOLUTION = 1e-5
"""The least residual, as a share of the sensor's deviation. Below it a relation holds but for rounding."""


def slow_share(series: Floats) -> float:
    """The variance of ten block means over that of the series: near 0 for noise, and near 1 for a drift."""
    series = series[~np.isnan(series)]
    if len(series) < 10 or not varies(series) or not series.var() > 0:
        return 0.0
    return min(float(np.var([block.mean() for block in np.array_split(series, 10)]) / series.var()), 0.95)


def low_pass(series: Floats, samples: float) -> Floats:
    """s += (value - s) / samples down each column, from zero. NaN counts as zero."""
    smoothed = np.ascontiguousarray(np.nan_to_num(series))
    if smoothed.size:
        _low_pass(smoothed.reshape(len(series), -1), float(samples))
    return smoothed


@kernel
def _low_pass(series: Floats, samples: float) -> None:
    for k in range(len(series)):
        for j in range(series.shape[1]):
            before = series[k - 1, j] if k else 0.0
            series[k, j] = before + (series[k, j] - before) / samples


def longest_rest(readings: Floats) -> int | None:
    """The most equal readings in a row; None if the log is too short to show how long a rest may last."""
    readings = readings[~np.isnan(readings)]
    longest = int(
        np.diff(np.flatnonzero(np.diff(readings, prepend=np.nan, append=np.nan) != 0)).max(initial=1)
    )
    return longest if longest <= _LONGEST_REST * len(readings) else None


class Spreads:
    """Sets the spreads of one sensor after another, for a rate."""

    def __init__(self, rate: float, outputs: int, margin: float) -> None:
        self._share, self._z, self._margin = share_of(rate, outputs), deviations_for(rate, outputs), margin

    def of(self, checks: Checks, readings: Floats, residuals: Floats, *, known: bool) -> Checks:
        """`residuals` is (steps, 2). If the checks' spreads are `known` from another log, they only grow."""
        enough = np.count_nonzero(~np.isnan(residuals), axis=0) >= _FEWEST_RESIDUALS
        level, change = (checks.level, checks.change) if known else (None, None)
        if checks.level and enough[0]:
            level = self._level(checks.level, readings, residuals[:, 0], known)
        if checks.change and enough[1]:
            change = self._change(checks.change, readings, residuals[:, 1], known)
        rest = longest_rest(readings)
        repeats = math.ceil(self._margin * (3 * rest + 5)) if rest else 0
        usual = (float(np.nanmean(readings)), _rounded(_size(readings - np.nanmean(readings), readings)))
        steady = slow_share(readings) < WANDERS
        if known:
            repeats = max(checks.repeats, repeats) if checks.repeats and repeats else 0
            steady = steady and checks.usual is not None and abs(usual[0] - checks.usual[0]) < checks.usual[1]
        return Checks(level=level, change=change, repeats=repeats or None, usual=usual if steady else None)

    def _level(self, level: Level, readings: Floats, residual: Floats, known: bool) -> Level | None:
        deviation, slow = _size(residual, readings), slow_share(residual)
        if deviation > _EXPLAINED * np.nanstd(readings):
            slow = max(slow, slow_share(readings))
            if slow > _DRIFTS:
                return None
        least = self._margin * _OBSERVED_MARGIN * deviation / self._z
        statistics = {"spread": residual, "mean_spread": low_pass(residual, SMOOTHING)}
        spreads = {
            key: _rounded(max(self._spread(statistic, slow), least, known * getattr(level, key)))
            for key, statistic in statistics.items()
        }
        return Level.model_validate(dict(level) | spreads)

    def _change(self, change: Change, readings: Floats, residual: Floats, known: bool) -> Change:
        deviation = _rounded(max(_size(residual, readings), known * change.deviation))
        excess = (residual / deviation) ** 2 - 1
        spread = _NOISE_MARGIN * self._spread(low_pass(excess, SMOOTHING), slow_share(excess))
        spreads = {"deviation": deviation, "spread": _rounded(max(spread, known * change.spread))}
        return Change.model_validate(dict(change) | spreads)

    def _spread(self, statistic: Floats, slow: float) -> float:
        gaussian = _rms(statistic) / (1 - slow)
        observed = _OBSERVED_MARGIN * np.nanquantile(np.abs(statistic), 1 - self._share) / self._z
        return float(self._margin * max(gaussian, observed))


def _size(residual: Floats, readings: Floats) -> float:
    scale = np.nanstd(readings) if varies(readings) else abs(np.nanmax(readings)) or 1.0
    return max(_rms(residual), _RESOLUTION * float(scale), 1e-150)


def _rms(series: Floats) -> float:
    return math.sqrt(np.nanmean(series**2))


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
