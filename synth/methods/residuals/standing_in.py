"""The fallback relations, sample by sample. They stand in while the envelope lacks readings."""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.case import Model
from synth.jit import kernel
from synth.methods.residuals.envelope import Fallback

_ON_DUTY = 255
"""Samples for which a missing reading keeps the relations running. The envelope is slow to narrow again."""
_LARGEST = 1e100


class _State(NamedTuple):
    history: Floats
    """Each run's [y; u], newest first."""
    streaks: Integers
    """For how many samples in a row each output has had a reading."""
    duty: Integers
    exceeded: Flags
    """Whether the envelope's latest test was over its threshold."""


class StandIn:
    def __init__(self, model: Model, fallback: Fallback, runs: int) -> None:
        self._limits = (fallback.weights, fallback.level, fallback.rounding, fallback.outputs_used(model))
        counts = (np.zeros((runs, len(model.C)), np.int64), np.zeros(runs, np.int64))
        self._state = _State(np.zeros((runs, fallback.weights.shape[1])), *counts, np.zeros(runs, bool))

    def amend(
        self, y: Floats, fresh: Flags, gap: Flags, u: Floats, statistic: Floats, suspended: Flags
    ) -> Floats:
        """Amends the envelope's findings. Returns the relations' largest share, or NaN if none applies."""
        shares = np.full(fresh.shape, np.nan)
        _amend(*self._limits, self._state, y, fresh, gap, u, statistic, suspended, shares)
        return shares


@kernel
def _amend(
    weights: Floats,
    level: Floats,
    rounding: Floats,
    used: Flags,
    s: _State,
    y: Floats,
    fresh: Flags,
    gap: Flags,
    u: Floats,
    statistic: Floats,
    suspended: Flags,
    shares: Floats,
) -> None:
    p, width = y.shape[2], y.shape[2] + u.shape[2]
    samples = weights.shape[1] // width
    for run in range(y.shape[0]):
        for k in range(y.shape[1]):
            if not suspended[run, k]:
                s.exceeded[run] = statistic[run, k] > 1
            for i in range(p):
                if fresh[run, k] and math.isnan(y[run, k, i]):
                    s.duty[run] = _ON_DUTY
            if not s.duty[run]:
                continue
            s.duty[run] -= 1
            for j in range(weights.shape[1] - 1, width - 1, -1):
                s.history[run, j] = s.history[run, j - width]
            for i in range(p):
                read = fresh[run, k] and not math.isnan(y[run, k, i])
                s.history[run, i] = min(max(y[run, k, i], -_LARGEST), _LARGEST) if read else 0.0
                earlier = 0 if gap[run, k] else s.streaks[run, i]
                s.streaks[run, i] = earlier + 1 if read and s.duty[run] else 0
            for i in range(p, width):
                s.history[run, i] = u[min(run, len(u) - 1), k, i - p]
            worst = -1.0
            for row in range(len(level)):
                applies = True
                for i in range(p):
                    applies = applies and (s.streaks[run, i] >= samples or not used[row, i])
                if applies:
                    value, limit = 0.0, level[row]
                    for j in range(weights.shape[1]):
                        value += weights[row, j] * s.history[run, j]
                        limit += rounding[row, j] * abs(s.history[run, j])
                    worst = max(worst, abs(value) / limit)
            if worst >= 0:
                shares[run, k] = worst
                # Quiet outputs cannot clear an alarm that the missing ones may have raised.
                if not (suspended[run, k] and s.exceeded[run] and worst <= 1):
                    statistic[run, k], suspended[run, k] = max(statistic[run, k], worst), False
