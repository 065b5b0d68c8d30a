"""When the filter may believe that a dropout begins.

Readings near zero fit a dead sensor better than any uncertain prediction does. A filter that
believed so would stop learning, grow more uncertain, and never change its mind.
"""

from synth.arrays import Floats
from synth.jit import kernel
from synth.methods.imm.modes import Bank

LIVELY = 3
"""Liveliness counts samples away from zero less those near it, from 0 to twice this."""

_VISIBLE = 4.0
"""Away from zero means by so many deviations of the prediction."""


@kernel
def doubt_dropout(
    before: Bank, mixed: Bank, working: int, mean: Floats, deviation: Floats, liveliness: int
) -> None:
    """Let a dropout begin only where both the prediction and the recent readings are away from zero.

    The prediction alone will not do: after one outlier, a plant at rest would pass for a dead sensor.
    """
    visible = False
    for h in range(len(mean)):
        visible |= abs(mean[h]) > _VISIBLE * deviation[h]
    credible = _dropped_out(before, working) or (visible and liveliness >= LIVELY)
    for i in range(working, len(mixed.mu)):
        mixed.mu[i] *= credible


@kernel
def next_liveliness(
    liveliness: int, bank: Bank, working: int, low: Floats, high: Floats, Du: Floats, deviation: Floats
) -> int:
    """After `bank` has taken in that the outputs lie between `low` and `high`."""
    if _dropped_out(bank, working):
        return liveliness
    away = False
    for h in range(len(low)):
        away |= abs((low[h] + high[h]) / 2 - Du[h]) > _VISIBLE * deviation[h]
    return min(liveliness + 1, 2 * LIVELY) if away else max(liveliness - 1, 0)


@kernel
def _dropped_out(bank: Bank, working: int) -> bool:
    chance = 0.0
    for i in range(working, len(bank.mu)):
        chance += bank.mu[i]
    return chance > 0.5
