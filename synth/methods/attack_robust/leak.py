"""What a disturbance that moves between samples gets past the decoupling, which is made for a held one."""

from itertools import islice

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.methods.attack_robust.filters import Fitted, start_system
from synth.methods.attack_robust.parameters import Leak
from synth.methods.moving import covering, pieced, sweep_of
from synth.methods.start.gains import lessons
from synth.numerics.covariance import factor

_ROOM = 1.01
"""For the tail of the sums, and for the checker's rounding."""
_MOST_LAGS, _EARLY_STEPS = 100_000, 200


def leak_noise(case: Case, N: Floats) -> Floats:
    """The root of a process noise that is as large, in N x, as a leak spread evenly within its reach."""
    leaks = N @ pieced(case).Bd
    pieces = leaks.shape[1] / len(case.model.bound)
    return np.asarray(np.linalg.pinv(N) @ factor(leaks @ leaks.T * pieces / 3))


def bound_leak(case: Case, fitted: Fitted, noise: Floats) -> Leak:
    model, parts = covering(case), fitted.filter
    (A, C, G), direct = start_system(parts), parts.W @ parts.S1 @ model.Dd
    entry = np.hstack([parts.N, -parts.G]) @ np.vstack([model.Bd, model.Dd])
    steady, error = np.abs(direct).sum(axis=1), entry - G.T @ direct
    first = np.abs(error).max(initial=0)
    for _ in range(_MOST_LAGS):
        if np.abs(error).max(initial=0) <= 1e-9 * first:
            break
        steady, error = steady + np.abs(C @ error).sum(axis=1), fitted.Phi @ error

    # While the start is learnt, the gains are others.
    peak, errors = float(np.linalg.norm(steady)), entry[:, :0]
    for lesson in islice(lessons(parts.U0, A, C, G), _EARLY_STEPS) if parts.U0 is not None else ():
        shifts = lesson.W @ np.hstack([C @ errors, direct])
        peak = max(peak, float(np.linalg.norm(np.abs(shifts).sum(axis=1))))
        errors = np.hstack([A @ errors, entry]) - lesson.G.T @ shifts
        errors = errors[:, np.abs(errors).max(axis=0) > 1e-9 * first]
    sweep = sweep_of(case)
    assert sweep is not None
    return Leak(noise=noise, peak=_ROOM * peak + 1e-6, sweep=sweep)
