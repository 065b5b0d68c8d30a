"""The innovations of a plant of equations, from its extended Kalman filter."""

import math

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.jit import kernel
from synth.methods import gaussian
from synth.methods.kalman.extended.local import Local, local_plant, observe, predict
from synth.methods.kalman.extended.tuning import widest

_ACCURACY = 1e-6
"""Of the integration, as a share of each state's range in the log."""


class ExtendedInnovations:
    """Follows one log. `start` is each state's deviation at first, as far as the equations allow it."""

    def __init__(self, case: Case, order: list[int], fused: int, start: Floats) -> None:
        p, n = case.model.C.shape
        self._local = local_plant(case, order, _ACCURACY * start, np.zeros(n))
        self._fused, self._work = fused, gaussian.scratch(n, p)
        self.start = np.minimum(start, widest(case, start / 1024))

    def advance(self, y: Floats, older: Floats, newer: Floats, x: Floats, P: Floats) -> Floats:
        """(steps, outputs, 2): each error and its variance. Moves x and P on."""
        found, (n, p) = np.full((*y.shape, 2), np.nan), self._local.S.shape
        room = np.zeros(p), np.zeros(n), np.zeros((n, p))
        _filter(
            self._local, np.ascontiguousarray(y), older, newer, self._fused, x, P, self._work, *room, found
        )
        return found


@kernel
def _filter(
    local: Local,
    y: Floats,
    older: Floats,
    newer: Floats,
    fused: int,
    x: Floats,
    P: Floats,
    work: gaussian.Scratch,
    r: Floats,
    move: Floats,
    J: Floats,
    found: Floats,
) -> None:
    (steps, p), n = y.shape, len(x)
    for k in range(steps):
        observe(local, x, P, older[k])
        for i in range(p):
            r[i] = y[k, i] - local.expected[i]
        gaussian.decorrelate(local.C, local.R, r, work)
        for a in range(n):
            move[a] = 0.0
        for i in range(p):
            c, noise = work.rows[i], work.noise[i]
            spread = gaussian.spread(P, c, noise, work)
            if spread > 0:
                found[k, i, 0], found[k, i, 1] = work.values[i] - gaussian.dot(c, move), spread
                if i < fused:
                    gaussian.correct(move, P, c, noise, spread, found[k, i, 0] / spread, 0.0, work)
        # An update that leaves the equations without a value is left out.
        for share in range(1, -1, -1):
            for a in range(n):
                work.vector[a] = x[a] + share * move[a]
            if predict(local, work.vector, older[k], newer[k]):
                break
        for a in range(n):
            x[a] = work.vector[a]
        gaussian.reveal_noise(local.A, local.Q, local.S, fused, J, work)
        for i in range(fused):
            for a in range(0 if math.isnan(r[i]) else n):
                x[a] += J[a, i] * (r[i] - gaussian.dot(local.C[i], move))
        gaussian.propagate(P, local.A, local.Q, work)
