"""The forms of each signal that relations are built from. The C side is cross_checks.c.

A form that needs a missing reading is NaN, and so is every residual that uses it.
"""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, Integers
from synth.jit import kernel
from synth.methods.cross_check.settings import FORMS

WIDTH = len(FORMS)
WARM_UP = 16
"""Readings before the mean over 4 is used. It begins at the first reading, and 1% of that guess is left."""
SLOW_WARM_UP = 64
"""The same for the mean over 16."""
BRIDGED = 4
"""Missing readings in a row that a running mean or a lag outlasts. After more it starts again."""


class Past(NamedTuple):
    """Each has the shape (runs, signals, ...)."""

    recent: Floats
    """The last three values, latest first."""
    means: Floats
    """Over 4 and over 16 samples, and the last value that went into them."""
    age: Integers
    """Readings in the means, up to SLOW_WARM_UP."""
    missed: Integers


def no_past(runs: int, signals: int) -> Past:
    age, missed = np.zeros((2, runs, signals), dtype=np.int64)
    return Past(np.full((runs, signals, 3), np.nan), np.zeros((runs, signals, 3)), age, missed)


@kernel
def take(past: Past, run: int, j: int, z: float, forms: Floats, slow_warm_up: int) -> None:
    """Takes in the next value of signal j, and writes its FORMS from `forms[j * WIDTH]` on."""
    recent, means, at = past.recent[run, j], past.means[run, j], j * WIDTH
    forms[at], forms[at + 1] = z, recent[0]
    forms[at + 4], forms[at + 5], forms[at + 6] = z - recent[0], recent[0] - recent[1], recent[1] - recent[2]
    for which in range(2):
        warm = past.age[run, j] >= (slow_warm_up if which else WARM_UP)
        forms[at + 7 + which] = recent[0] - means[which] if warm else math.nan
        if not math.isnan(z):
            followed = _followed(means[which], 4 + 12 * which, means[2], z, past.missed[run, j])
            means[which] = followed if past.age[run, j] else z
        forms[at + 2 + which] = means[which] if warm and not math.isnan(z) else math.nan
    recent[0], recent[1], recent[2] = z, recent[0], recent[1]
    if not math.isnan(z):
        past.age[run, j], past.missed[run, j] = min(past.age[run, j] + 1, SLOW_WARM_UP), 0
        means[2] = z
    elif past.missed[run, j] < BRIDGED:
        past.missed[run, j] += 1
    else:
        past.age[run, j] = 0


@kernel
def _followed(mean: float, samples: int, last: float, z: float, missed: int) -> float:
    """Missed readings are interpolated. Skipping them would leave the mean behind a moving signal."""
    for ago in range(missed, -1, -1):
        mean += (z + (last - z) * ago / (missed + 1) - mean) / samples
    return mean


def forms_of(z: Floats) -> Floats:
    """(steps, signals * WIDTH), for an unbroken stretch of signals (steps, signals).

    This is for fitting, where a short log cannot spare the rows of the slow warm-up.
    """
    table = np.empty((len(z), z.shape[1] * WIDTH))
    _tabulate(no_past(1, z.shape[1]), np.ascontiguousarray(z), table)
    return table


@kernel
def _tabulate(past: Past, z: Floats, table: Floats) -> None:
    for k in range(len(z)):
        for j in range(z.shape[1]):
            take(past, 0, j, z[k, j], table[k], WARM_UP)
