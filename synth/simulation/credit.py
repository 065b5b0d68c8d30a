"""Telling a detection from luck.

Any detector with false alarms alarms sooner or later, fault or no fault. So each faulty run is set beside its
healthy twin, which has the same noise. The fault is found once the run has alarmed on more than twice as many
samples as its twin since the onset. While the twin is quiet, that is simply the first alarm.
"""

import numpy as np

from synth.arrays import Flags, Integers
from synth.jit import kernel


class Credit:
    """Follows a batch of runs from the fault's onset, block by block."""

    def __init__(self, runs: int) -> None:
        self.delay: Integers = np.full(runs, -1, dtype=np.int64)
        """Samples from the onset to the start of the unbroken alarm that found the fault, or -1."""
        self._lead, self._streak = np.zeros((2, runs), dtype=np.int64)
        self._steps = 0

    @property
    def found(self) -> Flags:
        return self.delay >= 0

    def add(self, faulty: Flags, healthy: Flags) -> "Credit":
        """The next alarms of both twins, (runs, steps)."""
        alarms = np.ascontiguousarray(faulty), np.ascontiguousarray(healthy)
        _follow(*alarms, self._steps, self._lead, self._streak, self.delay)
        self._steps += faulty.shape[1]
        return self


@kernel
def _follow(
    faulty: Flags, healthy: Flags, start: int, lead: Integers, streak: Integers, delay: Integers
) -> None:
    runs, steps = faulty.shape
    for run in range(runs):
        for k in range(steps):
            if delay[run] >= 0:
                break
            lead[run] += faulty[run, k] - 2 * healthy[run, k]
            streak[run] = streak[run] + 1 if faulty[run, k] else 0
            if lead[run] > 0:
                delay[run] = start + k + 1 - streak[run]
