"""Naming the fault behind an alarm.

From an alarm's first sample on, each fault is fitted to the innovations as a step of unknown size
that began one of AGES samples earlier. A fault is named if it explains them, and no other does.
"""

from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.case import Model
from synth.jit import kernel
from synth.methods.evaluation.signatures import Candidates, best_ratio, candidates

AGES = (0, 1, 2, 4, 8, 32, 256)
LEAD = 9.2
"""Twice the log of the likelihood ratio, 100, by which a fault must beat the next."""


class Suspects(NamedTuple):
    bank: Candidates
    onsets: Floats
    retention: float
    seen: Floats
    """(runs, 2): the innovations' normalised energy and their number. Both are zero between alarms."""


def onset_errors(model: Model, L: Floats) -> Floats:
    """(faults, ages, states): the error that a unit step of each age has left in the steady filter."""
    F, drive = model.A - L @ model.C, model.Bf - L @ model.Df
    errors = [np.zeros(drive.shape)]
    for _ in range(AGES[-1]):
        errors.append(F @ errors[-1] + drive)
    return np.ascontiguousarray(np.array(errors)[list(AGES)].transpose(2, 0, 1))


def retention(memory: int) -> float:
    """The weight that old evidence keeps at each step, so that a fault may drift or give way to another."""
    return 1 - 1 / max(memory, 10)


def suspects(onsets: Floats, runs: int, channels: int, memory: int) -> Suspects:
    faults, ages, states = onsets.shape
    bank = candidates(runs, faults, ages, states, channels)
    return Suspects(bank, onsets, retention(memory), np.zeros((runs, 2)))


@kernel
def recall(suspects: Suspects, run: int, z: Floats, count: int) -> None:
    """Open the inquiry or let its evidence fade, and count this step's whitened innovations."""
    bank, seen = suspects.bank, suspects.seen
    faults, ages, n = suspects.onsets.shape
    kept = suspects.retention if seen[run, 1] else 0.0
    for fault in range(faults):
        for age in range(ages):
            bank.match[run, fault, age] *= kept
            bank.energy[run, fault, age] *= kept
            for i in range(0 if kept else n):
                bank.error[run, fault, age, i] = suspects.onsets[fault, age, i]
    seen[run, 0], seen[run, 1] = seen[run, 0] * kept, seen[run, 1] * kept + count
    for i in range(len(z)):
        seen[run, 0] += z[i] * z[i]


@kernel
def verdict(suspects: Suspects, run: int) -> int:
    """The fault's index, or -1."""
    culprit, best, second = -1, 0.0, 0.0
    for fault in range(len(suspects.onsets)):
        ratio = best_ratio(suspects.bank, run, fault, 0.0)[0]
        if ratio > best:
            culprit, best, second = fault, ratio, best
        else:
            second = max(second, ratio)
    unexplained, count = suspects.seen[run, 0] - best, suspects.seen[run, 1]
    # What even the best fit leaves over counts as noise, so a poor fit needs a larger lead.
    noise = max(1.0, unexplained / max(count - 1, 1.0))
    return culprit if best - second > LEAD * noise and unexplained <= best / 4 + 2 * count else -1
