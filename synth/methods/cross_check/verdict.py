"""The four tests of each sensor, and the naming of the sensor at fault."""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.case import Case, Model
from synth.jit import kernel
from synth.methods.cross_check.forms import WIDTH
from synth.methods.cross_check.residuals import CHANGE, Relations
from synth.methods.cross_check.settings import LEVEL_FORMS, TESTS, Checks, settings_of

SMOOTHING = 16.0
"""The time constant of the running mean and variance, in samples."""
CEILING = 1.5
"""They stop at this multiple of their limits, so that an alarm clears about 7 samples after its cause."""
LEAD = 1.5
"""The factor by which a sensor's evidence must exceed that of any other suspect."""
SURPRISE = 6.0
"""Failing that, the lead in squared deviations from the usual reading: twice the log of the odds, 20 to 1."""
LEVEL, MEAN, NOISE, STUCK = range(len(TESTS))


class Rules(NamedTuple):
    limits: Floats
    deviations: Floats
    """Of each change's residual."""
    usual: Floats
    """(outputs, 2): the mean less y0, and the standard deviation or zero."""
    uses: Flags
    """(outputs, 2, outputs): the sensors in each level's residual and in each change's."""
    gains: Floats
    """(outputs, outputs): how far a lasting offset of the second moves the first one's predicted level."""
    faults: Integers
    """The fault that each sensor stands for, or -1."""


def sensor_faults(model: Model) -> Integers:
    """For each output, the first fault that is an offset of that reading alone, or -1."""
    alone = (model.Df != 0) & (np.count_nonzero(model.Df, axis=0) == 1) & ~model.Bf.any(axis=0)
    return np.array([row.argmax() if row.any() else -1 for row in alone], dtype=np.int64)


def rules_of(case: Case, relations: Relations, limits: Floats) -> Rules:
    sensors, p = settings_of(case).sensors, len(case.model.outputs)
    uses = np.repeat(np.eye(p, len(relations.middle), dtype=bool)[:, None], 2, axis=1)
    for which, forms in enumerate(np.split(relations.forms, relations.ends[:-1])):
        uses[which // 3, int(which % 3 == CHANGE), forms // WIDTH] = True
    checks = [sensors.get(name, Checks()) for name in case.model.outputs]
    deviations = np.array([each.change.deviation if each.change else 1.0 for each in checks])
    usual = np.array([each.usual or (0.0, 0.0) for each in checks]) - np.outer(case.model.y0, [1, 0])
    uses, gains = map(np.ascontiguousarray, (uses[..., :p], _gains(relations)[:, :p]))
    return Rules(limits, deviations, usual, uses, gains, sensor_faults(case.model))


def _gains(relations: Relations) -> Floats:
    which = np.searchsorted(relations.ends, np.arange(len(relations.forms)), side="right")
    lasting = (which % 3 != CHANGE) & (relations.forms % WIDTH < len(LEVEL_FORMS))
    gains = np.zeros((len(relations.lags), len(relations.middle)))
    np.add.at(gains, (which // 3, relations.forms // WIDTH), relations.weights * lasting)
    return np.abs(gains)


class _Memory(NamedTuple):
    """Each has the shape (runs, outputs)."""

    mean: Floats
    excess: Floats
    """The running variance over the healthy one, less 1."""
    last: Floats
    repeats: Floats


class Verdicts:
    """Several runs, from step 0."""

    def __init__(self, rules: Rules, runs: int) -> None:
        self._rules, self._memory = rules, _Memory(*np.zeros((4, runs, len(rules.faults))))
        self._memory.last[:] = np.nan

    def advance(self, y: Floats, residuals: Floats) -> tuple[Floats, Integers]:
        """The largest statistic over its limit, and the fault that is named or -1."""
        largest, named = np.empty(y.shape[:2]), np.empty(y.shape[:2], dtype=np.int64)
        shares = np.empty_like(self._rules.limits)
        _advance(self._rules, np.ascontiguousarray(y), residuals, self._memory, shares, largest, named)
        return largest, named


@kernel
def _advance(
    rules: Rules,
    y: Floats,
    residuals: Floats,
    memory: _Memory,
    shares: Floats,
    largest: Floats,
    named: Integers,
) -> None:
    runs, steps, p = y.shape
    for run in range(runs):
        for k in range(steps):
            largest[run, k] = 0.0
            for i in range(p):
                _test(rules, memory, run, i, y[run, k, i], residuals[run, k, i], shares[i])
                largest[run, k] = max(largest[run, k], _largest(shares[i]))
            named[run, k] = _name(rules, shares, y[run, k]) if largest[run, k] > 1 else -1


@kernel
def _test(
    rules: Rules, memory: _Memory, run: int, i: int, y: float, residuals: Floats, shares: Floats
) -> None:
    """A missing residual counts as a healthy one, so no alarm outlives the readings that raised it."""
    limits = rules.limits[i]
    level = 0.0 if math.isnan(residuals[0]) else residuals[0]
    excess = 0.0 if math.isnan(residuals[1]) else (residuals[1] / rules.deviations[i]) ** 2 - 1
    memory.mean[run, i] = _smoothed(memory.mean[run, i], level, limits[MEAN])
    memory.excess[run, i] = _smoothed(memory.excess[run, i], excess, limits[NOISE])
    if not math.isnan(y):
        memory.repeats[run, i] = memory.repeats[run, i] + 1 if y == memory.last[run, i] else 0
        memory.last[run, i] = y
    shares[LEVEL], shares[MEAN] = abs(level), abs(memory.mean[run, i])
    shares[NOISE], shares[STUCK] = memory.excess[run, i], 0.0 if math.isnan(y) else memory.repeats[run, i]
    for test in range(len(limits)):
        shares[test] = shares[test] / limits[test] if limits[test] > 0 else 0.0


@kernel
def _smoothed(state: float, value: float, limit: float) -> float:
    return min(max(state + (value - state) / SMOOTHING, -CEILING * limit), CEILING * limit)


@kernel
def _largest(shares: Floats) -> float:
    return max(shares[LEVEL], shares[MEAN], shares[NOISE], shares[STUCK])


@kernel
def _is_suspect(rules: Rules, shares: Floats, sensor: int) -> bool:
    """A sensor is cleared by any failed test in which it plays no part."""
    suspect = True
    for i in range(len(shares)):
        cleared = (
            (max(shares[i, LEVEL], shares[i, MEAN]) > 1 and not rules.uses[i, 0, sensor])
            or (shares[i, NOISE] > 1 and not rules.uses[i, 1, sensor])
            or (shares[i, STUCK] > 1 and i != sensor)
        )
        suspect = suspect and not cleared
    return suspect


@kernel
def _name(rules: Rules, shares: Floats, y: Floats) -> int:
    """The suspect whose own tests fail most clearly; or else the one whose reading is least usual.

    Two sensors that predict each other fail together, and only the second rule tells them apart.
    """
    loudest, oddest = (-1, 0.0, 0.0), (-1, 0.0, 0.0)
    suspects, tested, steady = 0, True, True
    for i in range(len(shares)):
        if _is_suspect(rules, shares, i):
            suspects += 1
            tested = tested and rules.limits[i, LEVEL] > 0
            steady = steady and rules.usual[i, 1] > 0 and not math.isnan(y[i])
            loudest = _ranked(loudest, i, _largest(shares[i]))
            if steady:
                oddest = _ranked(oddest, i, ((y[i] - rules.usual[i, 0]) / rules.usual[i, 1]) ** 2)
    # Without a test of its level, a sensor's own quiet says nothing for it.
    if loudest[1] > 1 and (tested or suspects == 1) and loudest[1] > LEAD * _rival(rules, shares, loudest[0]):
        return int(rules.faults[loudest[0]])
    if steady and oddest[1] > oddest[2] + SURPRISE and _largest(shares[oddest[0]]) > 1:
        return int(rules.faults[oddest[0]])
    return -1


@kernel
def _rival(rules: Rules, shares: Floats, leader: int) -> float:
    """The most evidence against another suspect.

    The leader's level may answer a sensor's bias more strongly than that sensor's own does. Its evidence is
    then scaled up by as much, or the sensor with the sharper test would take the blame.
    """
    most, limit = 0.0, rules.limits[leader, LEVEL]
    for i in range(len(shares)):
        if i != leader and _is_suspect(rules, shares, i):
            echo = rules.gains[leader, i] * rules.limits[i, LEVEL] / limit if limit > 0 else 0.0
            most = max(most, _largest(shares[i]) * max(echo, 1.0))
    return most


@kernel
def _ranked(ranking: tuple[int, float, float], sensor: int, score: float) -> tuple[int, float, float]:
    """A ranking is the leader, its score and the next best score."""
    leader, best, second = ranking
    return (sensor, score, best) if score > best else (leader, best, max(second, score))
