"""The extended filter's memory, and the blocks of steps that pass through it."""

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.methods.kalman.extended.local import Local, local_plant
from synth.methods.kalman.extended.step import Estimates, Start, advance
from synth.methods.kalman.filter import Filter
from synth.methods.kalman.memory import Results
from synth.methods.kalman.settings import Parameters, output_order
from synth.network.messages import Known

_WIDE = 4.0
"""A variance of this many times the steady one calls for secants."""


def designed_plant(case: Case, parameters: Parameters) -> Local:
    """From a known start no variance counts as wide, which leaves the textbook's filter."""
    given, order, variances = parameters.extension, output_order(case)[0], parameters.H.diagonal()
    assert given
    wide = _WIDE * variances if given.startup else np.full(len(variances), np.inf)
    local = local_plant(case, order, given.tolerance, wide)
    Q, R = local.noise_Q + np.diag(parameters.state_floor), local.noise_R + np.diag(parameters.floor[order])
    return local._replace(noise_Q=Q, noise_R=R)


class ExtendedFilter(Filter):
    """Its predictions are in absolute values, like the plant's equations."""

    def __init__(self, case: Case, parameters: Parameters, runs: int, *, isolate: bool = False) -> None:
        super().__init__(case, parameters, runs, isolate=isolate)
        (p, n), given = case.model.C.shape, parameters.extension
        assert given
        self._local = designed_plant(case, parameters)
        constants = (given.spread.copy(), given.widest.copy(), np.eye(n), np.zeros((n, n)), np.zeros((n, p)))
        self._start = Start(given.startup, *constants)
        counts = np.zeros((2, runs), dtype=np.int64)
        self._estimates = Estimates(self.x, np.zeros((runs, n, n)), np.zeros(runs), *counts)

    def _step(self, y: Floats, known: Known, alarms: Flags, results: Results) -> None:
        older = np.ascontiguousarray(known.inputs)
        newer = older if known.newer is None else known.newer.reshape(older.shape)
        memory = (self._options, self._start, self._estimates, *self._test, self._suspects, self._room)
        advance(self._local, y, older, newer, self._steps, alarms, *memory, results)
        results.prediction[:] += self._local.machine.origin[: self.x.shape[1]]
