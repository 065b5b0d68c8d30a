"""A small set of residuals that isolates as much as the plant allows."""

from collections.abc import Sequence

import numpy as np

from synth.arrays import Flags
from synth.methods.residual_bank.residual import Residual


def small_set(candidates: Sequence[Residual], least_sensitivity: float) -> list[Residual]:
    """A greedy cover of all duties, less the residuals that later picks made redundant."""
    serves = _duties(candidates, least_sensitivity)
    orders = np.array([len(residual.generator.F) for residual in candidates])
    chosen: list[int] = []
    while (open_duties := serves.any(axis=0) & ~serves[chosen].any(axis=0)).any():
        chosen.append(int(np.lexsort((orders, -serves[:, open_duties].sum(axis=1)))[0]))
    for index in sorted(chosen, key=lambda index: -orders[index]):
        others = [other for other in chosen if other != index]
        if (serves[others].any(axis=0) == serves.any(axis=0)).all():
            chosen = others
    return [candidates[index] for index in sorted(chosen)]


def _duties(candidates: Sequence[Residual], least_sensitivity: float) -> Flags:
    """(candidates, duties). A duty is to see one fault while ignoring another, or just to see it.

    A residual serves a duty if it has its share of the best sensitivity that any has for it, at zero
    frequency wherever that is possible. One without noise is good enough for detection.
    """
    count = len(candidates[0].peak)
    steady, peak = np.zeros((2, len(candidates), count, count))
    for index, residual in enumerate(candidates):
        against = (residual.peak == 0) | np.eye(count, dtype=bool)
        steady[index], peak[index] = residual.steady[:, None] * against, residual.peak[:, None] * against
    sensitivity = np.where(steady.any(axis=0), steady, peak)
    flawless = np.multiply.outer([residual.noiseless for residual in candidates], np.eye(count, dtype=bool))
    serves = (sensitivity > 0) & (flawless | (sensitivity >= least_sensitivity * sensitivity.max(axis=0)))
    return serves.reshape(len(candidates), -1)
