"""What silence means to the filter, and how the mirror notices that it has parted from the node."""

from typing import NamedTuple

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.jit import kernel
from synth.methods.intervals import Silence

PERIODIC, HOLDING, MIRRORED, DECIDING = range(4)
"""What a sample without a packet means: nothing; that y was near the last packet; that it was near
the prediction; and the node's side of that last one, which decides what to send."""

ASTRAY = 3
"""With so many doubts the mirror gives up on silence. A box around a prediction that the node does
not share confirms whatever the mirror believes, and drives it further away."""

SURELY_INSIDE = 0.95
"""The share of the box within which rounding cannot explain a packet."""

_LEAP = 50.0


class Link(NamedTuple):
    role: int
    box: Silence
    heartbeat: int
    threshold: float


class Packets(NamedTuple):
    """As in `Received`. On the node `y` is every reading, and `sent` starts true and is filled in."""

    y: Floats
    sent: Flags
    gap: Flags
    flag: Flags


def first_doubts(case: Case) -> int:
    """A forged packet would mislead the mirror and leave no gap, so under attack it never trusts silence."""
    return ASTRAY if case.tables.channel.attack_probability else 0


@kernel
def inside(reading: Floats, reference: Floats, reach: Floats, share: float) -> bool:
    """Within that share of the box. False for a missing reading, which silence would misreport."""
    within = True
    for h in range(len(reading)):
        within &= abs(reading[h] - reference[h]) < share * reach[h]
    return within


@kernel
def is_leap(reading: Floats, reference: Floats, reach: Floats, deviation: Floats) -> bool:
    """So far from the prediction that, just after silence, only a huge fault or a dropout explains it."""
    leap = False
    for h in range(len(reading)):
        leap |= abs(reading[h] - reference[h]) > reach[h] + _LEAP * deviation[h]
    return leap
