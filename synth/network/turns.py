"""Outputs that wrap, such as a shaft's angle. The node counts their turns, so that a method sees no wrap.

A count that grew for ever would outgrow single precision. Beyond MOST_TURNS the node therefore takes
whole turns off, and both ends start their method afresh. The remote side knows by the jump in the packets.
"""

import math

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.case.periods import periods_of
from synth.jit import kernel
from synth.network.messages import Received

MOST_TURNS = 16
_JUMP = MOST_TURNS // 4
"""Turns between two readings. The node's own jumps are longer, and it makes one of anything else as long."""
_WILD = 2.0**40
"""Turns beyond which a reading is no angle, and is passed on as it is."""


class Turns:
    """One end's memory of the wrapping outputs, less the operating point."""

    def __init__(self, case: Case, runs: int) -> None:
        self._periods = periods_of(case.tables.plant)
        self._last = np.full((runs, len(self._periods)), np.nan)
        self._rate, self._age = np.zeros((2, runs, len(self._periods)))

    def count(self, y: Floats, most: float = MOST_TURNS) -> tuple[Floats, Flags]:
        """The readings with their turns, and the steps at which all runs start afresh."""
        counted, afresh = np.array(y, dtype=float), np.zeros(y.shape[1], dtype=bool)
        _count(counted, self._periods, float(most), self._last, self._rate, self._age, afresh)
        return counted, afresh

    def jumps(self, received: Received) -> Flags:
        """The steps at which packets show that the node has started afresh, or may have done so unheard."""
        afresh = np.zeros(received.fresh.shape[1], dtype=bool)
        _jumps(received.y, received.fresh, received.gap, self._periods, self._last, self._age, afresh)
        return afresh


@kernel
def _nearest(reading: float, near: float, period: float) -> float:
    return float(reading + period * np.floor((near - reading) / period + 0.5))


@kernel
def _count(
    y: Floats, periods: Floats, most: float, last: Floats, rate: Floats, age: Floats, afresh: Flags
) -> None:
    runs, steps, outputs = y.shape
    for i in range(outputs):
        period = periods[i]
        for k in range(steps if period else 0):
            too_far = False
            for run in range(runs):
                age[run, i] += 1
                if not abs(y[run, k, i]) < _WILD * period:
                    continue
                before = 0.0 if math.isnan(last[run, i]) else last[run, i]
                # Only a gap is bridged at the last speed; else one wrong turn would be repeated for ever.
                value = _nearest(y[run, k, i], before + rate[run, i] * (age[run, i] - 1), period)
                if not math.isnan(last[run, i]):
                    rate[run, i] = _nearest(value - before, 0.0, period) / age[run, i]
                too_far |= abs(value) > most * period or abs(value - before) > most * period / 4
                y[run, k, i], age[run, i] = value, 0
            afresh[k] |= too_far
            for run in range(runs):
                if age[run, i] == 0:
                    if too_far:
                        landing = most * period / (-2 if last[run, i] > 0 else 2)
                        y[run, k, i] = _nearest(y[run, k, i], landing, period)
                    last[run, i] = y[run, k, i]


@kernel
def _jumps(
    y: Floats, fresh: Flags, gap: Flags, periods: Floats, last: Floats, age: Floats, afresh: Flags
) -> None:
    runs, steps, outputs = y.shape
    for run in range(runs):
        for i in range(outputs):
            for k in range(steps if periods[i] else 0):
                age[run, i] += 1
                if fresh[run, k] and abs(y[run, k, i]) <= (MOST_TURNS + 1) * periods[i]:
                    afresh[k] |= abs(y[run, k, i] - last[run, i]) > _JUMP * periods[i]
                    afresh[k] |= gap[run, k] and age[run, i] > 2 * _JUMP
                    last[run, i], age[run, i] = y[run, k, i], 0
