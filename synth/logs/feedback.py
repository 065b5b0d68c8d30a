"""Signs that a log's inputs were computed from its outputs. Signals are (steps, columns), none missing."""

import numpy as np

from synth.arrays import Floats
from synth.logs.regression import lagged, regress

_PAST = 5
_FOLLOWS = 0.2
"""The share of an input's change that a control law may leave unexplained."""
_LOCKED = 0.05


def fed_back(y: Floats, u: Floats) -> bool:
    """Whether some input follows from the outputs. If so, a fitted feedthrough may be the controller's."""
    if not u.size:
        return False
    y, u = _standard(y), _standard(u)
    own, heard = lagged(u, _PAST), lagged(y, _PAST)
    without, given = _unexplained(u[_PAST:], own), _unexplained(u[_PAST:], own, heard)
    return bool((given < without * (0.99 - 4 * heard.shape[1] / len(y))).any() or regulated(y, u))


def regulated(y: Floats, u: Floats) -> dict[int, int]:
    """The inputs that a PI or PID law at a fixed set-point gives, each with the output that it regulates."""
    y, u, found = _standard(y), _standard(u), {}
    for j in _restless(u):
        change = np.diff(u[1:, [j]], axis=0)
        for i in range(y.shape[1]):
            recent = np.column_stack([y[2:, i], y[1:-1, i], y[:-2, i], np.ones(len(change))])
            gains, left = regress(change, recent)
            # Without integral action the gains add up to zero, as they also do for a static plant.
            integral = abs(gains[0, :3].sum()) * y[:, i].std() * np.sqrt(len(y))
            acts = abs(gains[0, :3].sum()) > 0.005 * np.abs(gains[0, :3]).max() and integral > 6 * left.std()
            if acts and left.var() < _FOLLOWS * change.var() and _leads(change, recent, left):
                found[j] = i
    return found


def _leads(change: Floats, recent: Floats, left: Floats) -> bool:
    """A controller answers the present reading's noise. Between smooth signals any such law fits a little."""
    earlier = np.column_stack([recent[1:, 1:], change[:-1]])
    return bool(left.var() < _FOLLOWS * _unexplained(change[1:], earlier)[0])


def locked(y: Floats, u: Floats) -> list[int]:
    """The inputs in which nothing is new that the outputs of the same sample do not tell."""
    y, u = _standard(y), _standard(u)
    past = lagged(np.hstack([u, y]), _PAST)
    if len(past) < 4 * past.shape[1]:
        return []
    before, after = _unexplained(u[_PAST:], past), _unexplained(u[_PAST:], past, y[_PAST:])
    return [j for j in _restless(u) if after[j] < _LOCKED * before[j]]


def _restless(u: Floats) -> list[int]:
    """The inputs that move at most samples. One that is held is an experiment's, not a controller's."""
    return list(np.flatnonzero(np.mean(np.diff(u, axis=0) != 0, axis=0) > 0.5).tolist())


def _standard(signals: Floats) -> Floats:
    return np.asarray(
        (signals - signals.mean(axis=0)) / np.where(np.ptp(signals, 0) > 0, signals.std(0), np.inf)
    )


def _unexplained(target: Floats, *regressors: Floats) -> Floats:
    return np.asarray(regress(target, np.column_stack([*regressors, np.ones(len(target))]))[1].var(0) + 1e-20)
