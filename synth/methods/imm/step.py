"""The recommended filter's cycle, the same on the node and on the remote side."""

import math
from typing import NamedTuple

from synth.arrays import Flags, Floats
from synth.jit import kernel
from synth.methods.gaussian import Scratch
from synth.methods.imm.modes import Bank, Modes, begin_prediction, copy, expect, finish_prediction, mix, weigh
from synth.methods.imm.verdict import Memory, Output, judge
from synth.methods.intervals import Silence, silent_box

PERIODIC, HOLDING, MIRRORED, DECIDING = range(4)
"""What a sample without a packet means: nothing; that y was near the last packet; that it was near
the prediction; and the node's side of that last one, which decides what to send."""


class Link(NamedTuple):
    role: int
    box: Silence
    heartbeat: int


class Space(NamedTuple):
    """Working memory."""

    mixed: Bank
    reference: Floats
    low: Floats
    high: Floats
    gaussian: Scratch


@kernel
def run_filters(
    modes: Modes,
    link: Link,
    threshold: float,
    y: Floats,
    sent: Flags,
    gap: Flags,
    Bu: Floats,
    Du: Floats,
    banks: Bank,
    memory: Memory,
    out: Output,
    space: Space,
) -> None:
    """`banks` has two banks for each run. The second leaves out the silence since the last packet,
    and takes over if that silence turns out to have hidden a lost one. The node fills in `sent`.
    """
    runs, steps, p = y.shape
    mixed, reference, low, high, work = space
    role, working = link.role, out.probabilities.shape[2]
    wary = role in (HOLDING, MIRRORED)
    for run in range(runs):
        bank = Bank(banks.x[run, 0], banks.P[run, 0], banks.mu[run, 0])
        fallback = Bank(banks.x[run, 1], banks.P[run, 1], banks.mu[run, 1])
        for k in range(steps):
            if wary and gap[run, k]:
                copy(fallback, bank)
            reading, send = y[run, k], sent[run, k]
            missing = _count_missing(reading)
            blind = (missing == p and (send or role != MIRRORED)) or (role == PERIODIC and not send)
            if blind:
                # Left to themselves the chains would drift towards a fault, on no evidence.
                copy(bank, mixed)
            else:
                mix(modes, bank, mixed, work.vector)
            finish_prediction(modes, mixed)
            expect(modes, mixed, working, Du[k], reference)
            silent_box(link.box, reading if role == HOLDING else reference, low, high)
            if role == DECIDING:
                memory.age[run] += 1
                send = memory.age[run] >= link.heartbeat or not _inside(reading, low, high)
            while True:
                copy(mixed, bank)
                if not blind:
                    weigh(modes, bank, reading if send else low, reading if send else high, Du[k], work)
                statistic = judge(bank, memory, out, run, k, blind)
                if role != DECIDING or send or (statistic > threshold) == memory.alarm[run]:
                    break
                # The alarm changes only with a packet, so that a lost one cannot raise it.
                send = True
            memory.judged[run] += not blind
            if role == DECIDING:
                sent[run, k], memory.alarm[run] = send, statistic > threshold
                memory.age[run] *= not send
            for h in range(p):
                error = reading[h] - reference[h]
                out.residual[run, k, h] = error if send and not math.isnan(error) else 0.0
            begin_prediction(modes, bank, Bu[k], work)
            if wary and send:
                copy(bank, fallback)
            elif wary:
                finish_prediction(modes, fallback)
                begin_prediction(modes, fallback, Bu[k], work)


@kernel
def _count_missing(reading: Floats) -> int:
    missing = 0
    for h in range(len(reading)):
        missing += math.isnan(reading[h])
    return missing


@kernel
def _inside(reading: Floats, low: Floats, high: Floats) -> bool:
    """False for a missing reading, which silence would misreport."""
    inside = True
    for h in range(len(reading)):
        inside &= low[h] < reading[h] < high[h]
    return inside
