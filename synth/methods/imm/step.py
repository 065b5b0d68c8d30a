"""The recommended filter's cycle, the same on the node and on the remote side."""

import math
from typing import NamedTuple

from synth.arrays import Floats, Integers
from synth.jit import kernel
from synth.methods.gaussian import Scratch
from synth.methods.imm.doubts import doubt_dropout, next_liveliness
from synth.methods.imm.link import (
    ASTRAY,
    DECIDING,
    HOLDING,
    MIRRORED,
    SURELY_INSIDE,
    Link,
    Packets,
    inside,
    is_leap,
)
from synth.methods.imm.modes import (
    Bank,
    Modes,
    begin_prediction,
    copy,
    expect,
    finish_prediction,
    mix,
    weigh,
)
from synth.methods.imm.verdict import Memory, Output, judge
from synth.methods.intervals import silent_box
from synth.methods.start.opening import Opening, hand_over, is_learning, is_wild, learn, move_on


class Space(NamedTuple):
    """Working memory."""

    first: Bank
    """The bank before the first sample, which does not change."""
    reading: Floats
    """What the filters get of this sample."""
    mixed: Bank
    reference: Floats
    deviation: Floats
    low: Floats
    high: Floats
    gaussian: Scratch


@kernel
def run_filters(
    modes: Modes,
    link: Link,
    packets: Packets,
    Bu: Floats,
    Du: Floats,
    banks: Bank,
    opening: Opening,
    memory: Memory,
    out: Output,
    space: Space,
) -> None:
    """`banks` has two banks for each run. The second leaves out the silence since the last packet,
    and takes over if that silence turns out to have hidden a lost one.
    """
    runs, steps, p = packets.y.shape
    role, reference, work = link.role, space.reference, space.gaussian
    for run in range(runs):
        driven = min(run, len(Bu) - 1)
        bank = Bank(banks.x[run, 0], banks.P[run, 0], banks.mu[run, 0])
        fallback = Bank(banks.x[run, 1], banks.P[run, 1], banks.mu[run, 1])
        for k in range(steps):
            wary = role == HOLDING or (role == MIRRORED and memory.doubts[run] < ASTRAY)
            if wary and packets.gap[run, k]:
                copy(fallback, bank)
                _copy_window(memory.history_sent, memory.judged_sent, memory.history, memory.judged, run)
                memory.doubts[run] = ASTRAY
            for h in range(p):
                space.reading[h] = packets.y[run, k, h]
            misled = packets.gap[run, k] and role == HOLDING
            learning = is_learning(opening, run, packets.sent[run, k], misled)
            out.learning[run, k] = learning and _learn(
                opening, link, packets, Du[driven, k], memory, space, run, k
            )
            send = _take_in(modes, link, packets, bank, Du[driven, k], memory, out, space, run, k)
            for h in range(p):
                known = (send or role == DECIDING) and not math.isnan(space.reading[h])
                out.residual[run, k, h] = packets.y[run, k, h] - reference[h] if known else 0.0
            out.in_step[run, k] = role != MIRRORED or memory.doubts[run] < ASTRAY
            begin_prediction(modes, bank, Bu[driven, k], work)
            if learning:
                move_on(opening, run, Bu[driven, k], role == HOLDING and not send)
                _take_over(opening, run, space.first, bank)
            if wary and (send or learning):
                copy(bank, fallback)
                _copy_window(memory.history, memory.judged, memory.history_sent, memory.judged_sent, run)
            elif wary:
                finish_prediction(modes, fallback)
                begin_prediction(modes, fallback, Bu[driven, k], work)


@kernel
def _learn(
    opening: Opening, link: Link, packets: Packets, Du: Floats, memory: Memory, space: Space, run: int, k: int
) -> bool:
    """Give the opening the readings, but leave wild ones to the filters. Returns whether there are none.

    A node sends every sample that it learns from, so a mirror that lacks one has parted from it.
    """
    reading, low, high, arrived, tame = space.reading, space.low, space.high, packets.sent[run, k], True
    if link.role == MIRRORED and not arrived:
        memory.doubts[run] = ASTRAY
    silent_box(link.box, reading, low, high)
    for h in range(len(reading)):
        if (arrived or link.role == HOLDING) and is_wild(opening, reading, h):
            tame = False
            continue
        if arrived:
            learn(opening, run, h, reading[h] - Du[h], reading[h] - Du[h])
        elif link.role == HOLDING:
            learn(opening, run, h, low[h] - Du[h], high[h] - Du[h])
        reading[h] = math.nan
    return tame


@kernel
def _take_over(opening: Opening, run: int, first: Bank, bank: Bank) -> None:
    """Every mode starts from the opening's estimate, with its own amplitude and its first probability."""
    last = bank.x.shape[1] - 1
    for i in range(len(bank.mu)):
        hand_over(opening, run, bank.x[i], bank.P[i])
        bank.P[i, last, last], bank.mu[i] = first.P[i, last, last], first.mu[i]


@kernel
def _take_in(
    modes: Modes,
    link: Link,
    packets: Packets,
    bank: Bank,
    Du: Floats,
    memory: Memory,
    out: Output,
    space: Space,
    run: int,
    k: int,
) -> bool:
    """One sample, from the mixing to the verdict. Returns whether it is sent.

    The node sends what leaves the box, and whatever would change the alarm if it were kept back:
    a lost packet can then delay an alarm but never raise one. The mirror repeats that decision for
    each packet, to learn whether it is still in step.
    """
    _, reading, mixed, reference, deviation, low, high, work = space
    role, reach, arrived = link.role, link.box.reach, packets.sent[run, k]
    in_step = role == MIRRORED and memory.doubts[run] < ASTRAY
    blind = _all_missing(reading) if arrived or role == HOLDING else not in_step
    frozen = blind and (arrived or role != MIRRORED)
    working, liveliness = out.probabilities.shape[2], memory.liveliness[run]
    _predict_outputs(modes, bank, working, frozen, liveliness, Du, space)
    silent_box(link.box, reading if role == HOLDING else reference, low, high)
    memory.age[run] += 1
    send, deciding = arrived, role == DECIDING or (in_step and arrived)
    if deciding:
        share = 1.0 if role == DECIDING else SURELY_INSIDE
        send = memory.age[run] >= link.heartbeat or not inside(reading, reference, reach, share)
    if in_step and arrived and memory.age[run] > 1:
        memory.doubts[run] = (memory.doubts[run] + 1) * is_leap(reading, reference, reach, deviation)
    while True:
        copy(mixed, bank)
        least, most = (reading, reading) if send else (low, high)
        absurd = not blind and weigh(modes, bank, working, least, most, Du, work)
        alarm = judge(bank, memory, out, run, k, blind, absurd) > link.threshold
        if send or not deciding or (role == DECIDING and alarm == memory.alarm[run]):
            break
        if alarm == memory.alarm[run]:
            memory.doubts[run] = ASTRAY
        send = True
    if not blind:
        memory.judged[run] += 1
        memory.liveliness[run] = next_liveliness(liveliness, bank, working, least, most, Du, deviation)
    if send:
        memory.age[run], memory.alarm[run] = 0, alarm if role == DECIDING else packets.flag[run, k]
    if role == DECIDING:
        packets.sent[run, k] = send
    return bool(send)


@kernel
def _predict_outputs(
    modes: Modes, bank: Bank, working: int, frozen: bool, liveliness: int, Du: Floats, space: Space
) -> None:
    """Complete the prediction into `space.mixed`, `space.reference` and `space.deviation`."""
    _, _, mixed, reference, deviation, _, _, work = space
    if frozen:
        copy(bank, mixed)  # Left to themselves the chains would drift towards a fault, on no evidence.
    else:
        mix(modes, bank, mixed, work.vector)
    finish_prediction(modes, mixed)
    if not frozen:
        expect(modes, mixed, working, reference, deviation, work)
        doubt_dropout(bank, mixed, working, reference, deviation, liveliness)
        for h in range(len(reference)):
            reference[h] += Du[h]


@kernel
def _copy_window(
    history: Floats, judged: Integers, to_history: Floats, to_judged: Integers, run: int
) -> None:
    to_judged[run] = judged[run]
    for slot in range(history.shape[1]):
        for column in range(history.shape[2]):
            to_history[run, slot, column] = history[run, slot, column]


@kernel
def _all_missing(reading: Floats) -> bool:
    missing = True
    for h in range(len(reading)):
        missing &= math.isnan(reading[h])
    return missing
