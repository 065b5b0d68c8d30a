"""How many samples pass before an input begins to act."""

import numpy as np

from synth.arrays import Flags, Floats
from synth.logs.regression import lagged

LONGEST = 300
_WINDOW = 6
"""Past values of each signal in the trial models."""
_MOST_STEPS = 6000
_ACTS, _AS_GOOD = 40.0, 12.0
"""Twice the logarithm of a likelihood ratio: the least that shows an effect, and the most that is chance."""


def dead_times(y: Floats, u: Floats, usable: Flags) -> list[int]:
    """For each input, the longest delay that costs no output's prediction anything.

    A short window of the input slides back in time. An ARX model is at its best while the window holds
    the moment at which the input begins to act, and gets worse as soon as the window has passed it.
    """
    y, u, usable = y[:_MOST_STEPS], u[:_MOST_STEPS], usable[:_MOST_STEPS]
    longest, delays = min(LONGEST, len(y) // 8), [0] * u.shape[1]
    past = longest + _WINDOW
    rows = usable[past:]
    if rows.sum() < 5 * _WINDOW * (1 + u.shape[1]):
        return delays
    histories = [lagged(column[:, None], past)[rows, ::-1] for column in u.T]
    # An input is easier to place once the others have been.
    for j in [*range(len(delays))] * min(len(delays), 2):
        others = [each[:, delay : delay + _WINDOW] for each, delay in zip(histories, delays, strict=True)]
        present = np.column_stack([u[past:][rows], np.ones(rows.sum())])
        products, onsets = histories[j].T @ histories[j], []
        for output in y.T:
            own = lagged(output[past - _WINDOW :, None], _WINDOW)[rows]
            rest = np.hstack([own, *others[:j], *others[j + 1 :], np.delete(present, j, axis=1)])
            onsets.append(_onset(output[past:][rows], rest, histories[j], products))
        delays[j] = min((onset for onset in onsets if onset is not None), default=0)
    return delays


def _onset(target: Floats, rest: Floats, history: Floats, products: Floats) -> int | None:
    """None if the input does not act on this output."""
    basis = np.linalg.svd(rest, full_matrices=False)[0]
    error, explained = target - basis @ (basis.T @ target), basis.T @ history
    products, shared = products - explained.T @ explained, history.T @ error
    spans = np.arange(len(shared) - _WINDOW + 1)[:, None] + np.arange(_WINDOW)
    windows = products[spans[:, :, None], spans[:, None, :]] + 1e-9 * len(target) * np.eye(_WINDOW)
    gained = np.sum(shared[spans] * np.linalg.solve(windows, shared[spans][..., None])[..., 0], axis=1)
    evidence = -len(target) * np.log(np.maximum(1 - gained / (error @ error + 1e-300), 1e-9))
    best = evidence.max()
    if best < _ACTS:
        return None
    # A longer window fits a little better for its length alone, so a small share of the evidence is allowed.
    good = np.append(evidence >= best - max(_AS_GOOD, 0.1 * best), False)
    first = int(good.argmax())
    return first + int(good[first:].argmin()) - 1
