"""The extended filter and its test, step by step.

From an unknown start no prior can be taken as infinitely wide, since the linearisation holds only near the
estimate. So the prior is as wide as the readings demand: until some in a row have fitted it, one that does
not fit widens it and raises no alarm.
"""

import math
from typing import NamedTuple

from synth.arrays import Flags, Floats, Integers
from synth.jit import kernel, seldom_kernel
from synth.methods import gaussian
from synth.methods.evaluation import signatures
from synth.methods.evaluation.statistics import GLR, Sample, Test, evaluate, level_for
from synth.methods.kalman import isolation
from synth.methods.kalman.extended.local import Local, observe, predict
from synth.methods.kalman.gains import copy, find_gains
from synth.methods.kalman.memory import Options, Results, Room
from synth.methods.kalman.step import follow, weigh, whiten, withhold

FIRST_WIDTH, WIDENING = 30.0, 4.0
GATE = 16.0
"""A reading whose whitened innovation has a larger square does not fit."""
PATIENCE = 7
"""Learning ends after so many times `startup` samples, lest it hide a fault for good."""


class Estimates(NamedTuple):
    """A row for each run."""

    x: Floats
    P: Floats
    width: Floats
    """Of the prior, in `Start.spread`. Zero before the first sample and after a lost estimate."""
    age: Integers
    """Samples with a reading that were spent on the start."""
    fitted: Integers
    """How many of the last of those fitted, with no bend that matters left across the prior."""


class Start(NamedTuple):
    samples: int
    spread: Floats
    widest: Floats
    identity: Floats
    zeros: Floats
    """Q and S of no noise, for an update without a prediction."""
    no_S: Floats


@kernel
def advance(
    local: Local,
    y: Floats,
    older: Floats,
    newer: Floats,
    first: int,
    alarms: Flags,
    options: Options,
    start: Start,
    state: Estimates,
    test: Test,
    sample: Sample,
    bank: signatures.Candidates,
    suspects: isolation.Suspects,
    room: Room,
    out: Results,
) -> None:
    """A block that begins at step `first`. The inputs are a DelayLine's, and `alarms` may be empty."""
    (runs, steps, p), r, z, W, G = y.shape, room.r, room.z, room.own.W, room.own.G
    for run in range(runs):
        x, P, row = state.x[run], state.P[run], min(run, len(older) - 1)
        for k in range(steps):
            if state.width[run] == 0:
                _begin(state, run, start, options)
            learning = state.fitted[run] < start.samples and state.age[run] < PATIENCE * start.samples
            fused, present, overloaded = options.fused, 0, False
            for attempt in range(2):
                observe(local, x, P, older[row, k])
                present = _innovate(y[run, k], local.expected, r, out.residual[run, k])
                noise = (start.zeros, local.R, start.no_S)
                find_gains(
                    P, start.identity, local.C, *noise, y[run, k], fused, room.own, room.spare, room.work
                )
                overloaded = whiten(W, r, options.tested, z, sample)
                if (
                    attempt
                    or overloaded
                    or not (learning and present)
                    or _fits(state, run, start, local, room)
                ):
                    break
            spent = learning and not overloaded
            if spent:
                withhold(sample)
            if test.kind == GLR:
                signatures.renew(bank, run, first + k, test.spacing)
                weigh(bank, run, p if spent else options.tested, W, local.C, local.Df, room)
            statistic, freedom = evaluate(test, sample, bank, run, first + k)
            statistic, freedom = (0.0, 0) if spent else (statistic, freedom)
            out.statistic[run, k], out.threshold[run, k] = statistic, level_for(options.levels, freedom)
            out.exceeded[run, k], out.blind[run, k] = not statistic <= out.threshold[run, k], freedom == 0
            alarm = alarms[run, k] if len(alarms) else out.exceeded[run, k]
            used = 0 if overloaded or (alarm and options.freeze and not spent) else fused

            for i in range(len(x)):
                out.prediction[run, k, i] = x[i]
            if not _move(local, x, P, used, older[row, k], newer[row, k], options.inflation, room):
                state.width[run] = 0.0

            if test.kind == GLR:
                follow(bank, run, used, G, local.A, local.Bf)
            if len(suspects.errors) and (alarm or (suspects.seen[run, 1] > 0 and not present)):
                merged = isolation.recall(suspects, run, first + k, W, z, present)
                fitted = suspects.merged if merged else suspects.bank
                weigh(fitted, run, 0, W, local.C, local.Df, room)
                follow(fitted, run, used, G, local.A, local.Bf)
                out.isolated[run, k] = isolation.verdict(fitted, suspects.seen, run)
            else:
                isolation.rest(suspects, run, z, 0 if spent else present)


@seldom_kernel
def _begin(state: Estimates, run: int, start: Start, options: Options) -> None:
    for i in range(len(options.x0)):
        state.x[run, i] = options.x0[i]
    copy(options.P0, state.P[run])
    state.age[run] = state.fitted[run] = 0
    _widen(state, run, start, FIRST_WIDTH)


@kernel
def _widen(state: Estimates, run: int, start: Start, width: float) -> None:
    state.width[run] = width
    for i in range(len(start.spread) if start.samples else 0):
        state.P[run, i, i] += min(width * start.spread[i], start.widest[i]) ** 2


@seldom_kernel
def _fits(state: Estimates, run: int, start: Start, local: Local, room: Room) -> bool:
    """Count a sample of the start, and widen the prior unless it fits."""
    fits, straight, width = True, True, WIDENING * state.width[run]
    for i in range(len(room.z)):
        fits &= room.z[i] ** 2 <= GATE
        straight &= local.R[i, i] <= 2 * local.noise[i]
        width = max(width, abs(room.r[i]) / math.sqrt(local.noise[i]) if local.noise[i] > 0 else 0.0)
    state.age[run] += 1
    state.fitted[run] = state.fitted[run] + 1 if fits and straight else 0
    if not fits:
        _widen(state, run, start, width)
    return fits


@kernel
def _innovate(y: Floats, expected: Floats, r: Floats, residual: Floats) -> int:
    """Zero in `r` and NaN in `residual` for a missing reading. Counts the others."""
    present = 0
    for i in range(len(y)):
        residual[i] = y[i] - expected[i]
        r[i] = 0.0 if math.isnan(y[i]) else residual[i]
        present += not math.isnan(y[i])
    return present


@kernel
def _move(
    local: Local, x: Floats, P: Floats, used: int, older: Floats, newer: Floats, inflation: float, room: Room
) -> bool:
    """Update by `used` readings and predict. G then moves the prediction, as in the linear filter.

    An update that leaves the equations without a value is halved, and at last left out. Returns
    false if the estimate is lost all the same.
    """
    n, G, z, following, total = len(x), room.own.G, room.z, room.drive, 0.0
    for attempt in range(4):
        for i in range(n):
            following[i] = x[i]
            for j in range(used if attempt < 3 else 0):
                following[i] += G[j, i] * z[j] / (1 << attempt)
        if predict(local, following, older, newer):
            break
    for i in range(n):
        for a in range(n):
            P[i, a] = room.own.following[i, a] if used else inflation * P[i, a]
    gaussian.propagate(P, local.A, local.Q, room.work)
    # A disturbance that reaches both the readings and the state is partly revealed by them.
    carried, revealed = room.work.vector, room.work.Pc
    for j in range(used):
        for i in range(n):
            carried[i], revealed[i] = gaussian.dot(local.A[i], G[j]), gaussian.dot(local.S[i], room.own.W[j])
        for i in range(n):
            G[j, i] = carried[i] + revealed[i]
            following[i] += revealed[i] * z[j]
            for a in range(n):
                P[i, a] -= revealed[i] * revealed[a] + (revealed[i] * carried[a] + carried[i] * revealed[a])
    for i in range(n):
        x[i] = following[i]
        total += x[i] + P[i, i]
    for i in range(len(local.expected)):
        total += local.expected[i]
    return math.isfinite(total)
