"""Covering the response to transmission errors with a few taps, a geometric sum and a fading peak.

Taps are exact but cost a product each. The sum is as good where one pole dominates. The peak covers
whatever is left, however slow, but takes every past error to be as large as the largest.
"""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_POWERS = (1, 1.5, 1.8, 2, 2.5, 4, 8, 16, 64)
"""The sum's ratio is a power of `decay`, whose square is the slowest pole."""
_PEAK_COST = 3.0
"""About how far the largest recent error is above the mean one."""
_GOOD_ENOUGH = 1.02


@dataclass(frozen=True)
class Cover:
    taps: Floats
    geometric: Floats
    ratio: float
    tail: Floats

    @property
    def cost(self) -> Floats:
        return self.taps.sum(axis=1) + self.geometric / (1 - self.ratio) + _PEAK_COST * self.tail


def cover(norms: Floats, beyond: Floats, decay: float) -> Cover:
    """`norms` is (rows, lags), and `beyond` the sum of norm(j) / decay^j over the lags j after those."""
    covers = [
        min(
            (_split(norms, beyond, decay, count, decay**power) for power in _POWERS),
            key=lambda c: _excess(c, norms),
        )
        for count in _COUNTS
    ]
    best = min(_excess(option, norms) for option in covers)
    return next(option for option in covers if _excess(option, norms) <= _GOOD_ENOUGH * best)


def _excess(option: Cover, norms: Floats) -> float:
    return float(np.mean((option.cost + 1e-300) / (norms.sum(axis=1) + 1e-300)))


def _split(norms: Floats, beyond: Floats, decay: float, count: int, ratio: float) -> Cover:
    later, lags = norms[:, count:], np.arange(norms.shape[1] - count)
    shape, fading = ratio**lags, decay**lags
    geometric = np.zeros(len(norms))
    for row, heights in enumerate(later / np.maximum(shape, 1e-150)):
        # Raising the sum pays as long as it relieves the peak by more than it costs.
        order = np.argsort(-heights)
        pays = _PEAK_COST * np.cumsum((shape / fading)[order]) > 1 / (1 - ratio)
        geometric[row] = heights[order][pays].max(initial=0)
    left = np.maximum(later - np.outer(geometric, shape), 0)
    return Cover(norms[:, :count], geometric, ratio, left @ (1 / fading) + beyond * decay**count)
