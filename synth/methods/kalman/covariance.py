"""The filter's uncertainty from step to step, and the gains that follow from it.

It depends on the data only through missing readings and frozen steps. All runs therefore share one recursion,
which stops once it has converged, and a run has its own only from such an event until the two agree again.
"""

import math

from synth.arrays import Floats
from synth.jit import kernel, seldom_kernel
from synth.methods import gaussian
from synth.methods.kalman.gains import Gains, agree, copy, find_gains
from synth.methods.kalman.memory import Options, Room, State
from synth.methods.kalman.moments import Plant, find_noise, move_moments, now
from synth.methods.start.gains import widen
from synth.methods.start.prior import is_within, multiply

SHARED = -1
"""The row of the recursion that all runs share."""


@seldom_kernel
def prepare_gains(
    plant: Plant,
    k: int,
    u: Floats,
    y: Floats,
    state: State,
    row: int,
    fused: int,
    gains: Gains,
    room: Room,
) -> None:
    """The gains of one row for the readings that are present in y."""
    A, C, S = plant.A[now(plant.A, k)], plant.C[now(plant.C, k)], plant.S[now(plant.S, k)]
    find_noise(plant, k, u, state.mean[row], state.covariance[row], room)
    find_gains(state.P[row], A, C, room.Q, room.R, S, y, fused, gains, room.spare, room.work)
    gains.spent[0] = False
    if state.learning[row]:
        copy(gains.W, gains.plain)
        gains.spent[0] = widen(state.U[row], A, C, gains.W, gains.G, fused, gains.start)


@kernel
def move_own(
    plant: Plant, k: int, u: Floats, state: State, run: int, skipped: bool, options: Options, room: Room
) -> None:
    """The next step of a run that is apart, or that parts by skipping its update."""
    A = plant.A[now(plant.A, k)]
    set_apart(state, run)
    find_noise(plant, k, u, state.mean[run], state.covariance[run], room)
    if state.mean.shape[1]:
        move_moments(plant, k, u, state.mean[run], state.covariance[run], room)
    if skipped:
        for i in range(len(A)):
            for j in range(len(A)):
                state.P[run, i, j] *= options.inflation
        gaussian.propagate(state.P[run], A, room.Q, room.work)
        if state.learning[run]:
            multiply(A, state.U[run], room.spare.P)
            copy(room.spare.P, state.U[run])
    else:
        _update(state, run, room.own, options)
        state.apart[run] = (
            state.learning[run]
            or state.learning[SHARED]
            or not agree(room.own.following, state.common.following, options.negligible)
        )


@seldom_kernel
def move_shared(plant: Plant, k: int, u: Floats, state: State, options: Options, room: Room) -> None:
    find_noise(plant, k, u, state.mean[SHARED], state.covariance[SHARED], room)
    move_moments(plant, k, u, state.mean[SHARED], state.covariance[SHARED], room)
    steady = options.steady or (
        options.constant and agree(state.P[SHARED], state.common.following, options.negligible)
    )
    state.settled[0] = steady and not state.learning[SHARED]
    _update(state, SHARED, state.common, options)
    if overflowed(state, SHARED):
        reopen(state, SHARED, options)


@kernel
def _update(state: State, row: int, gains: Gains, options: Options) -> None:
    copy(gains.following, state.P[row])
    if state.learning[row]:
        copy(gains.start.rows[len(gains.W) :], state.U[row])
        state.learning[row] = not is_within(state.U[row], options.faded)


@kernel
def overflowed(state: State, row: int) -> bool:
    size = 0.0
    for i in range(state.P.shape[1]):
        size += state.P[row, i, i]
        if state.learning[row]:
            size += gaussian.dot(state.U[row, i], state.U[row, i])
    return not math.isfinite(size)


@seldom_kernel
def reopen(state: State, row: int, options: Options) -> None:
    """Be as uncertain as at the start."""
    copy(options.P0, state.P[row])
    copy(options.U0, state.U[row])
    state.learning[row] = len(options.U0) > 0


@kernel
def set_apart(state: State, run: int) -> None:
    if not state.apart[run]:
        state.apart[run], state.learning[run] = True, state.learning[SHARED]
        copy(state.P[SHARED], state.P[run])
        if state.learning[run]:
            copy(state.U[SHARED], state.U[run])
        expect_state(state, run, state.mean[SHARED], state.covariance[SHARED])


@seldom_kernel
def expect_state(state: State, run: int, mean: Floats, covariance: Floats) -> None:
    """Set the healthy state's moments, if they are followed."""
    for i in range(state.mean.shape[1]):
        state.mean[run, i] = mean[i]
        for j in range(state.mean.shape[1]):
            state.covariance[run, i, j] = covariance[i, j]
