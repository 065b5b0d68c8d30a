"""From the modes' probabilities to an alarm, a culprit and its size."""

from typing import NamedTuple

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.case import Model
from synth.jit import kernel
from synth.methods.imm.doubts import LIVELY
from synth.methods.imm.modes import Bank
from synth.network.triggers import NO_HEARTBEAT

MAJORITY = 0.5
"""The probability over which a fault is named, and by default the alarm is raised."""


class Memory(NamedTuple):
    """What each run keeps beside its filters."""

    history: Floats
    """(runs, window, 2 + faults): chances of a dropout, the likeliest fault against none, each fault."""
    judged: Integers
    """Samples that have entered the history."""
    history_sent: Floats
    """The two as they were at the last packet."""
    judged_sent: Integers
    age: Integers
    """Samples since the node's last packet; at first so many that step 0 is sent."""
    alarm: Flags
    """What that packet said."""
    doubts: Integers
    """The mirror's evidence that it is no longer the node's copy."""
    liveliness: Integers
    """The evidence that the readings are away from zero, where a dropout would show."""
    distinct: Flags
    """(faults,), the same for all runs. A fault that looks like another is neither named nor sized."""


class Output(NamedTuple):
    """Each is (runs, steps, ...)."""

    residual: Floats
    statistic: Floats
    isolated: Integers
    fault_estimate: Floats
    probabilities: Floats
    """Of no fault, then of each."""
    dropout: Floats
    state: Floats
    in_step: Flags
    """Silence was taken to mean what the trigger says."""
    learning: Flags
    """The readings were spent on learning the start."""


def first_memory(runs: int, window: int, distinct: Flags, doubts: int = 0) -> Memory:
    history, judged = np.zeros((runs, window, 2 + len(distinct))), np.zeros(runs, dtype=np.int64)
    link = (np.full(runs, NO_HEARTBEAT), np.zeros(runs, dtype=bool), np.full(runs, doubts))
    return Memory(history, judged, history.copy(), judged.copy(), *link, np.full(runs, LIVELY), distinct)


def empty_output(samples: tuple[int, ...], model: Model) -> Output:
    """`samples` is (runs, steps)."""
    outputs, faults, states = len(model.outputs), len(model.faults), len(model.states)

    def empty(*shape: int) -> Floats:
        return np.empty((*samples, *shape))

    isolated = np.empty(samples, dtype=np.int64)
    flags = np.ones(samples, dtype=bool), np.zeros(samples, dtype=bool)
    return Output(
        empty(outputs), empty(), isolated, empty(faults), empty(faults + 1), empty(), empty(states), *flags
    )


@kernel
def judge(bank: Bank, memory: Memory, out: Output, run: int, k: int, blind: bool, absurd: bool) -> float:
    """Fill in the step's output and return its statistic. A blind step stays out of the window.

    The likeliest fault is weighed against health alone, so that faults which look alike do not
    hide each other by sharing the probability. An absurd reading is a certain fault of no known kind.
    """
    count, kinds = len(bank.mu), out.probabilities.shape[2]
    history, chances = memory.history[run], out.probabilities[run, k]
    likeliest, dropout = 0, 0.0
    for m in range(kinds):
        chances[m] = bank.mu[m]
        if count > kinds:
            chances[m] += bank.mu[kinds + m]
            dropout += bank.mu[kinds + m]
        if m == 1 or chances[m] > chances[likeliest]:
            likeliest = m
    if not blind:
        slot = memory.judged[run] % len(history)
        history[slot, 0] = dropout
        history[slot, 1] = chances[likeliest] / (chances[likeliest] + chances[0]) if likeliest else 0.0
        if absurd:
            history[slot, 1] = 1.0
        for m in range(1, kinds):
            history[slot, 1 + m] = chances[m] if memory.distinct[m - 1] and not absurd else 0.0
    out.dropout[run, k] = dropout
    _name_fault(bank, history, out, run, k)
    for a in range(out.state.shape[2]):
        mean = 0.0
        for i in range(count):
            mean += bank.mu[i] * bank.x[i, a]
        out.state[run, k, a] = mean
    statistic = out.statistic[run, k] = max(_sustained(history, 0), _sustained(history, 1))
    return statistic


@kernel
def _name_fault(bank: Bank, history: Floats, out: Output, run: int, k: int) -> None:
    """Isolate a fault that held a majority throughout the window, and size the one that led on average.

    The size is the mean amplitude given that fault. The mean over all modes (34) would shrink it.
    """
    kinds, last = out.probabilities.shape[2], bank.x.shape[1] - 1
    out.isolated[run, k], leader, lead, health = -1, 0, 0.0, float(len(history))
    for m in range(1, kinds):
        total = 0.0
        for slot in range(len(history)):
            total += history[slot, 1 + m]
        health -= total
        if total > lead:
            leader, lead = m, total
        if _sustained(history, 1 + m) > MAJORITY:
            out.isolated[run, k] = m - 1
        out.fault_estimate[run, k, m - 1] = 0.0
    chance = out.probabilities[run, k, leader]
    if lead > health and chance > 0:
        for i in range(leader, len(bank.mu), kinds):
            out.fault_estimate[run, k, leader - 1] += bank.mu[i] * bank.x[i, last] / chance


@kernel
def _sustained(history: Floats, column: int) -> float:
    least = 1.0
    for slot in range(len(history)):
        least = min(least, history[slot, column])
    return least
