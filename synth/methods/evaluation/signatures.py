"""Candidates: how the innovations would have shifted, had a fault stepped to 1 at some time.

Each candidate carries the error e that its step would have left in the filter's state, and two
sums over its shifts g: the match u = sum g score, and the energy J = sum g^2 information. Then
u / J estimates the fault's size, and u^2 / J is twice the log of its likelihood ratio.
"""

from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.jit import kernel


class Candidates(NamedTuple):
    error: Floats
    """(runs, faults, onsets, states)."""
    match: Floats
    """(runs, faults, onsets)."""
    energy: Floats
    shift: Floats
    """(faults, onsets, channels), g at this step."""
    following: Floats


def candidates(runs: int, faults: int, onsets: int, states: int, channels: int) -> Candidates:
    each = (runs, faults, onsets)
    shapes = ((*each, states), each, each, (faults, onsets, channels), (states,))
    return Candidates(*(np.zeros(shape) for shape in shapes))


@kernel
def weigh(
    bank: Candidates, run: int, channel: int, C: Floats, Df: Floats, score: float, information: float
) -> None:
    """Compare one channel's score with the shifts g = C[channel] e + Df[channel]."""
    _, faults, onsets, n = bank.error.shape
    for fault in range(faults):
        for onset in range(onsets):
            g = Df[channel, fault]
            for i in range(n):
                g += C[channel, i] * bank.error[run, fault, onset, i]
            bank.shift[fault, onset, channel] = g
            bank.match[run, fault, onset] += g * score
            bank.energy[run, fault, onset] += g * g * information


@kernel
def absorb(bank: Candidates, run: int, channel: int, gain: Floats, scale: float) -> None:
    """After `weigh`: the filter moves its state by `scale * gain` per unit of that channel's innovation."""
    _, faults, onsets, n = bank.error.shape
    for fault in range(faults):
        for onset in range(onsets):
            for i in range(n):
                bank.error[run, fault, onset, i] -= gain[i] * scale * bank.shift[fault, onset, channel]


@kernel
def carry(bank: Candidates, run: int, A: Floats, Bf: Floats) -> None:
    """e = A e + Bf."""
    _, faults, onsets, n = bank.error.shape
    for fault in range(faults):
        for onset in range(onsets):
            for i in range(n):
                total = Bf[i, fault]
                for j in range(n):
                    total += A[i, j] * bank.error[run, fault, onset, j]
                bank.following[i] = total
            for i in range(n):
                bank.error[run, fault, onset, i] = bank.following[i]


@kernel
def renew(bank: Candidates, run: int, k: int, spacing: int) -> None:
    """Every `spacing` steps, replace each fault's oldest candidate by one that begins at step k."""
    _, faults, onsets, n = bank.error.shape
    if onsets and k % spacing == 0:
        oldest = k // spacing % onsets
        for fault in range(faults):
            bank.match[run, fault, oldest] = bank.energy[run, fault, oldest] = 0.0
            for i in range(n):
                bank.error[run, fault, oldest, i] = 0.0


@kernel
def best_ratio(bank: Candidates, run: int, fault: int, floor: float) -> tuple[float, float]:
    """The largest u^2 / (J + floor) among a fault's candidates, and the size that goes with it."""
    ratio = size = 0.0
    for onset in range(bank.match.shape[2]):
        u, J = bank.match[run, fault, onset], bank.energy[run, fault, onset] + floor
        if J > 0 and u * u > ratio * J:
            ratio, size = u * u / J, u / J
    return ratio, size
