"""The filter and its test, step by step.

Overflow never lasts. An overloaded reading alarms and stays out of the filter, and a filter whose own
state is overloaded, or whose covariance is not finite, starts again.
"""

import math

from synth.arrays import Flags, Floats
from synth.jit import kernel
from synth.methods import gaussian
from synth.methods.evaluation import signatures
from synth.methods.evaluation.statistics import GLR, Sample, Test, evaluate, level_for
from synth.methods.kalman import isolation
from synth.methods.kalman.covariance import (
    SHARED,
    expect_state,
    move_own,
    move_shared,
    overflowed,
    prepare_gains,
    reopen,
    set_apart,
)
from synth.methods.kalman.memory import Options, Results, Room, State
from synth.methods.kalman.moments import Plant, find_noise, now
from synth.methods.overload import OVERLOAD


@kernel
def advance(
    plant: Plant,
    y: Floats,
    u: Floats,
    start: int,
    first: int,
    alarms: Flags,
    options: Options,
    state: State,
    test: Test,
    sample: Sample,
    bank: signatures.Candidates,
    suspects: isolation.Suspects,
    room: Room,
    out: Results,
) -> None:
    """The steps of `plant` and `u`, which begin at index `first` of a block that begins at step `start`.

    `alarms` may be empty.
    """
    (runs, _, p), x, r, z, fused = y.shape, state.x, room.r, room.z, options.fused
    for step in range(u.shape[1]):
        k = first + step
        A, B, C = plant.A[now(plant.A, step)], plant.B[now(plant.B, step)], plant.C[now(plant.C, step)]
        D, Bf, Df = plant.D[now(plant.D, step)], plant.Bf[now(plant.Bf, step)], plant.Df[now(plant.Df, step)]
        if not state.settled[0]:
            prepare_gains(plant, step, u[0, step], room.complete, state, SHARED, fused, state.common, room)
        for run in range(runs):
            applied = u[min(run, len(u) - 1), step]
            present = _innovate(x[run], C, D, applied, y[run, k], r, out.residual[run, k])
            if present < p:
                set_apart(state, run)
            apart = state.apart[run]
            if apart:
                prepare_gains(plant, step, applied, y[run, k], state, run, fused, room.own, room)
            W = room.own.W if apart else state.common.W
            G = room.own.G if apart else state.common.G
            overloaded = whiten(W, r, options.tested, z, sample)
            learning, tested = state.learning[run if apart else SHARED], options.tested
            if learning and not overloaded:
                _as_from_known_start(room.own.plain if apart else state.common.plain, z, tested, r, sample)
                spent = room.own.spent[0] if apart else state.common.spent[0]
                if spent or state.age[run] < options.rehearsal:
                    tested = p
                    withhold(sample)

            if test.kind == GLR:
                signatures.renew(bank, run, start + k, test.spacing)
                weigh(bank, run, tested, W, C, Df, room)
            if options.published:
                find_noise(plant, step, applied, state.mean[SHARED], state.covariance[SHARED], room)
                statistic, level = _published_test(W, room.R, z, out.residual[run, k])
                freedom = present
            else:
                statistic, freedom = evaluate(test, sample, bank, run, start + k)
                level = level_for(options.levels, freedom)
            if tested == p:
                statistic, freedom = 0.0, 0
            out.statistic[run, k], out.threshold[run, k] = statistic, level
            # A statistic that has overflowed to NaN must not pass for health.
            out.exceeded[run, k], out.blind[run, k] = not statistic <= level, freedom == 0
            alarm = alarms[run, k] if len(alarms) else out.exceeded[run, k]
            skipped = overloaded or (alarm and options.freeze and tested < p)
            used = 0 if skipped else p if learning else fused

            if test.kind == GLR:
                follow(bank, run, used, G, A, Bf)
            if len(suspects.errors) and (alarm or (suspects.seen[run, 1] > 0 and not present)):
                merged = isolation.recall(suspects, run, start + k, W, z, present)
                fitted = suspects.merged if merged else suspects.bank
                weigh(fitted, run, 0, W, C, Df, room)
                follow(fitted, run, used, G, A, Bf)
                out.isolated[run, k] = isolation.verdict(fitted, suspects.seen, run)
            else:
                isolation.rest(suspects, run, z, present if tested < p else 0)

            _predict(x[run], A, B, G, applied, z, used, out.prediction[run, k])
            rehearsed = used > 0 and present > 0 and state.age[run] + 1 == options.rehearsal
            state.age[run] += used > 0 and present > 0
            if apart or used < fused or (skipped and learning):
                move_own(plant, step, applied, state, run, skipped, options, room)
            lost = (overloaded and not _any_overloaded(W, y[run, k])) or (apart and overflowed(state, run))
            if lost or rehearsed:
                _restart(state, run, lost, options)
        if not state.settled[0]:
            move_shared(plant, step, u[0, step], state, options, room)


@kernel
def _any_overloaded(W: Floats, y: Floats) -> bool:
    overloaded = False
    for i in range(len(y)):
        overloaded = overloaded or abs(y[i]) * W[i, i] > OVERLOAD / 2
    return overloaded


@kernel
def _restart(state: State, run: int, lost: bool, options: Options) -> None:
    """Start again: from x0 if the state is `lost`, and else from the estimate."""
    set_apart(state, run)
    reopen(state, run, options)
    if lost:
        state.age[run] = 0
        for i in range(len(options.x0)):
            state.x[run, i] = options.x0[i]
    if len(options.U0):
        expect_state(state, run, state.x[run], options.P0)


@kernel
def _as_from_known_start(plain: Floats, z: Floats, tested: int, r: Floats, sample: Sample) -> None:
    """Give the test the residual that would be whitened to z, which the unknown start does not inflate."""
    for i in range(len(z)):
        r[i] = (z[i] - gaussian.dot(plain[i, :i], r)) / plain[i, i] if plain[i, i] > 0 else 0.0
        if i >= tested:
            sample.residual[i] = r[i]


@kernel
def withhold(sample: Sample) -> None:
    for i in range(len(sample.score)):
        sample.residual[i] = sample.score[i] = sample.information[i] = sample.deviation[i] = 0.0


@kernel
def _innovate(x: Floats, C: Floats, D: Floats, u: Floats, y: Floats, r: Floats, residual: Floats) -> int:
    """y - C x - D u, with zero in `r` and NaN in `residual` for a missing reading. Counts the others."""
    present = 0
    for i in range(len(y)):
        value = y[i]
        for j in range(len(x)):
            value -= C[i, j] * x[j]
        for j in range(len(u)):
            value -= D[i, j] * u[j]
        missing = math.isnan(y[i])
        residual[i], r[i] = value, 0.0 if missing else value
        present += not missing
    return present


@kernel
def whiten(W: Floats, r: Floats, tested: int, z: Floats, sample: Sample) -> bool:
    """z = W r, cut off at OVERLOAD. Returns whether any was."""
    overloaded = False
    for i in range(len(r)):
        total = 0.0
        for j in range(i + 1):
            total += W[i, j] * r[j]
        if not abs(total) <= OVERLOAD:
            overloaded, total = True, OVERLOAD
        z[i] = total
        if i >= tested:
            sample.residual[i], sample.score[i] = r[i], total
            sample.information[i] = sample.deviation[i] = 1.0 if W[i, i] > 0 else 0.0
    return overloaded


@kernel
def _published_test(W: Floats, R: Floats, z: Floats, residual: Floats) -> tuple[float, float]:
    """(39) and (40): the energy of the residual (21), which is R W' z, and its healthy mean."""
    statistic = mean = 0.0
    for i in range(len(z)):
        if W[i, i] > 0:
            residual[i] = 0.0
            for a in range(len(z)):
                weight = gaussian.dot(R[i], W[a])
                residual[i] += weight * z[a]
                mean += weight * weight
            statistic += residual[i] ** 2
    return statistic, mean


@kernel
def _predict(
    x: Floats, A: Floats, B: Floats, G: Floats, u: Floats, z: Floats, used: int, before: Floats
) -> None:
    """x = A x + B u + G' z, over the first `used` readings. Leaves the old x in `before`."""
    for i in range(len(x)):
        before[i] = x[i]
    for i in range(len(x)):
        total = 0.0
        for j in range(len(x)):
            total += A[i, j] * before[j]
        for j in range(len(u)):
            total += B[i, j] * u[j]
        for j in range(used):
            total += G[j, i] * z[j]
        x[i] = total


@kernel
def weigh(
    bank: signatures.Candidates, run: int, first: int, W: Floats, C: Floats, Df: Floats, room: Room
) -> None:
    """Compare the whitened innovations, from `first` on, with the candidates' shifts."""
    for i in range(len(W)):
        _mix(W, i, C, room.WC)
        _mix(W, i, Df, room.WDf)
        weight = 1.0 if i >= first else 0.0
        signatures.weigh(bank, run, i, room.WC, room.WDf, weight * room.z[i], weight)


@kernel
def _mix(W: Floats, i: int, M: Floats, product: Floats) -> None:
    """Row i of W M."""
    for column in range(M.shape[1]):
        total = 0.0
        for j in range(i + 1):
            total += W[i, j] * M[j, column]
        product[i, column] = total


@kernel
def follow(bank: signatures.Candidates, run: int, used: int, G: Floats, A: Floats, Bf: Floats) -> None:
    """Move the candidates' errors as the filter moves."""
    signatures.carry(bank, run, A, Bf)
    for i in range(used):
        signatures.absorb(bank, run, i, G[i], 1.0)
