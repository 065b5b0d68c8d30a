"""Naming the fault behind an alarm.

Each fault is fitted to the innovations as a step of unknown size that began one of AGES samples
before the alarm. A fault is named if it explains them, and no other does. The fit begins with the
last quiet sample, which tells a new jump in one sensor from an old offset in its twin.
"""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.jit import kernel
from synth.methods.evaluation.signatures import Candidates, best_ratio, candidates
from synth.methods.gaussian import dot
from synth.methods.kalman.settings import output_order, settings_of

AGES = (0, 1, 2, 4, 8, 32, 256)
LEAD = 9.2
"""Twice the log of the likelihood ratio, 100, by which a fault must beat the next."""
_ALIKE = 1e-9
_MERGE_INTERVAL = 64


class Suspects(NamedTuple):
    bank: Candidates
    merged: Candidates
    """One age for all, once an alarm has lasted so long that they agree. It only saves time."""
    is_merged: Flags
    errors: Floats
    shifts: Floats
    retention: float
    seen: Floats
    """(runs, 2): the innovations' normalised energy and their number. The number is zero between alarms."""
    quiet: Floats
    """(runs, outputs): the whitened innovation of the last sample without an alarm; NaN if it had a gap."""


def onsets(case: Case, L: Floats) -> tuple[Floats, Floats]:
    """What a unit step of each age has done to the steady filter.

    The error in its state, (faults, ages, states), and the shift of its innovation one sample
    earlier, (faults, ages, outputs), with the outputs in their order.
    """
    model = case.model
    F, drive = model.A - L @ model.C, model.Bf - L @ model.Df
    errors, shifts = [np.zeros(drive.shape)], [np.zeros(model.Df.shape)]
    for _ in range(AGES[-1]):
        shifts.append((model.C @ errors[-1] + model.Df)[output_order(case)[0]])
        errors.append(F @ errors[-1] + drive)
    errors_by_age, shifts_by_age = (
        np.array(each)[list(AGES)].transpose(2, 0, 1) for each in (errors, shifts)
    )
    return errors_by_age.copy(), shifts_by_age.copy()


def retention(memory: int) -> float:
    """The weight that old evidence keeps at each step, so that a fault may drift or give way to another."""
    return 1 - 1 / max(memory, 10)


def suspects(case: Case, L: Floats, runs: int, *, wanted: bool) -> Suspects:
    """There are none unless they are wanted, and there are faults to tell apart."""
    (p, n), faults = case.model.C.shape, len(case.model.faults)
    errors, shifts = onsets(case, L) if wanted and faults > 1 else (np.zeros((0, 0, n)), np.zeros((0, 0, p)))
    bank, merged = (candidates(runs, len(errors), ages, n, p) for ages in (len(AGES), 1))
    kept, evidence = retention(settings_of(case).memory), (np.zeros((runs, 2)), np.full((runs, p), np.nan))
    return Suspects(bank, merged, np.zeros(runs, dtype=bool), errors, shifts, kept, *evidence)


@kernel
def rest(suspects: Suspects, run: int, z: Floats, count: int) -> None:
    """Close the inquiry, at a sample without an alarm."""
    suspects.seen[run, 1] = 0.0
    for i in range(len(z)):
        suspects.quiet[run, i] = z[i] if count == len(z) else math.nan


@kernel
def recall(suspects: Suspects, run: int, k: int, W: Floats, z: Floats, count: int) -> bool:
    """Open the inquiry or let its evidence fade, and count this step's whitened innovations.

    Returns whether the merged candidates are the ones in use.
    """
    seen, is_merged, kept = suspects.seen, suspects.is_merged, suspects.retention
    if not seen[run, 1]:
        _open(suspects, run, W)
    elif k % _MERGE_INTERVAL == 0 and not is_merged[run]:
        is_merged[run] = _merge(suspects, run)
    _fade(suspects.merged if is_merged[run] else suspects.bank, run, kept)
    seen[run, 0], seen[run, 1] = kept * seen[run, 0] + dot(z, z), kept * seen[run, 1] + count
    return bool(is_merged[run])


@kernel
def _open(suspects: Suspects, run: int, W: Floats) -> None:
    """Begin with the quiet sample's evidence. This step's W stands in for that sample's."""
    bank, quiet, (faults, ages, n) = suspects.bank, suspects.quiet[run], suspects.errors.shape
    readings = 0 if math.isnan(quiet[0]) else len(quiet)
    suspects.seen[run, 0], suspects.seen[run, 1] = dot(quiet[:readings], quiet), readings
    suspects.is_merged[run] = False
    for fault in range(faults):
        for age in range(ages):
            match = energy = 0.0
            for i in range(readings):
                g = dot(W[i], suspects.shifts[fault, age])
                match, energy = match + g * quiet[i], energy + g * g
            bank.match[run, fault, age], bank.energy[run, fault, age] = match, energy
            for i in range(n):
                bank.error[run, fault, age, i] = suspects.errors[fault, age, i]


@kernel
def _fade(bank: Candidates, run: int, kept: float) -> None:
    _, faults, ages, n = bank.error.shape
    for fault in range(faults):
        for age in range(ages):
            bank.match[run, fault, age] = _flushed(kept * bank.match[run, fault, age])
            bank.energy[run, fault, age] = _flushed(kept * bank.energy[run, fault, age])
            for i in range(n):
                bank.error[run, fault, age, i] = _flushed(bank.error[run, fault, age, i])


@kernel
def _flushed(value: float) -> float:
    """What decays through a long alarm would end as a subnormal, which processors handle very slowly."""
    return 0.0 if abs(value) < 1e-140 else value


@kernel
def _merge(suspects: Suspects, run: int) -> bool:
    """Copy each fault's first age, and tell whether it stands for the others."""
    bank, merged, (faults, ages, n) = suspects.bank, suspects.merged, suspects.errors.shape
    alike = True
    for fault in range(faults):
        match = merged.match[run, fault, 0] = bank.match[run, fault, 0]
        energy = merged.energy[run, fault, 0] = bank.energy[run, fault, 0]
        for age in range(ages):
            alike &= abs(bank.match[run, fault, age] - match) <= _ALIKE * abs(match)
            alike &= abs(bank.energy[run, fault, age] - energy) <= _ALIKE * energy
            for i in range(n):
                error = merged.error[run, fault, 0, i] = bank.error[run, fault, 0, i]
                size = abs(error) + abs(suspects.errors[fault, age, i])
                alike &= abs(bank.error[run, fault, age, i] - error) <= _ALIKE * size
    return alike


@kernel
def verdict(bank: Candidates, seen: Floats, run: int) -> int:
    """The fault's index, or -1."""
    culprit, best, second = -1, 0.0, 0.0
    for fault in range(bank.match.shape[1]):
        ratio = best_ratio(bank, run, fault, 0.0)[0]
        if ratio > best:
            culprit, best, second = fault, ratio, best
        else:
            second = max(second, ratio)
    unexplained, count = seen[run, 0] - best, seen[run, 1]
    # What even the best fit leaves over counts as noise, so a poor fit needs a larger lead.
    noise = max(1.0, unexplained / max(count - 1, 1.0))
    return culprit if best - second > LEAD * noise and unexplained <= best / 4 + 2 * count else -1
