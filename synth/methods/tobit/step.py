"""The filter and its test, over a block of steps."""

import math
from typing import NamedTuple

from synth.arrays import Flags, Floats, Integers
from synth.jit import kernel
from synth.methods.evaluation.signatures import Candidates, absorb, best_ratio, carry, renew, weigh
from synth.methods.evaluation.statistics import GLR, RMS, Sample, Test, evaluate, level_for
from synth.methods.gaussian import Scratch, dot, predict, spread
from synth.methods.intervals import Silence, observe, silent_box
from synth.methods.outliers import ABSURD, is_absurd
from synth.methods.start.opening import Opening, hand_over, is_learning, is_wild, learn, move_on
from synth.methods.tobit.published import reading_moments, regress
from synth.methods.tobit.sensor import Curve, latent_interval, reading_of


class Constants(NamedTuple):
    A: Floats
    C: Floats
    Bf: Floats
    Df: Floats
    Q: Floats
    r: Floats
    levels: Floats
    holding: bool
    """A sample without a packet lay near the last one sent. On a periodic link it was lost."""
    published: bool


class State(NamedTuple):
    x: Floats
    """(copies, states). With a hold trigger each run has a second copy of the filter and the test, `runs`
    rows on. It leaves out the silence since the last packet, and takes over if that hid a lost one."""
    P: Floats
    low: Floats
    """Working memory, as are the next two."""
    high: Floats
    before: Floats


class Output(NamedTuple):
    """Each is (runs, steps, ...). `fault_estimate` and `isolated` are filled in by GLR alone."""

    residual: Floats
    statistic: Floats
    threshold: Floats
    state: Floats
    fault_estimate: Floats
    isolated: Integers
    suspended: Flags


@kernel
def run_filter(
    constants: Constants,
    curve: Curve,
    box: Silence,
    start: int,
    y: Floats,
    fresh: Flags,
    gap: Flags,
    Bu: Floats,
    Du: Floats,
    state: State,
    opening: Opening,
    test: Test,
    sample: Sample,
    candidates: Candidates,
    out: Output,
    work: Scratch,
) -> None:
    runs, steps, p = y.shape
    low, high = state.low, state.high
    for run in range(runs):
        driven = min(run, len(Bu) - 1)
        for k in range(steps):
            arrived = fresh[run, k]
            if constants.holding and gap[run, k]:
                _copy(state, test, candidates, runs + run, run)
            if constants.holding and not arrived:
                silent_box(box, y[run, k], low, high)
            else:
                for h in range(p):
                    low[h] = high[h] = y[run, k, h] if arrived else math.nan
            learning = is_learning(opening, run, arrived, constants.holding and gap[run, k])
            out.suspended[run, k] = learning and _learn(opening, curve, run, y[run, k], Du[driven, k], state)
            renew(candidates, run, start + k, test.spacing)
            _take_in(constants, curve, y[run, k], Du[driven, k], state, sample, candidates, run, work)
            out.statistic[run, k], freedom = evaluate(test, sample, candidates, run, start + k)
            out.threshold[run, k] = level_for(constants.levels, freedom)
            for h in range(p):
                out.residual[run, k, h] = sample.residual[h] if test.kind == RMS else sample.score[h]
            for i in range(out.state.shape[2]):
                out.state[run, k, i] = state.x[run, i]
            if test.kind == GLR:
                _name_fault(test, candidates, out, run, k)
            _predict(constants, Bu[driven, k], state, candidates, run, work)
            if learning:
                move_on(opening, run, Bu[driven, k], constants.holding and not arrived)
                hand_over(opening, run, state.x[run], state.P[run])
            if constants.holding and (arrived or learning):
                _copy(state, test, candidates, run, runs + run)
            elif constants.holding:
                for h in range(p):
                    _describe(sample, h, 0.0, 0.0, 0.0, 0.0)
                renew(candidates, runs + run, start + k, test.spacing)
                evaluate(test, sample, candidates, runs + run, start + k)
                _predict(constants, Bu[driven, k], state, candidates, runs + run, work)


@kernel
def _learn(opening: Opening, curve: Curve, run: int, y: Floats, Du: Floats, state: State) -> bool:
    """Give the opening the readings, but leave wild ones to the filter. Returns whether there are none."""
    tame = True
    for h in range(len(y)):
        if is_wild(opening, y, h):
            tame = False
        elif not math.isnan(state.low[h]):
            if curve.y_min[h] < curve.y_max[h]:
                low, high = latent_interval(curve, h, state.low[h], state.high[h])
                learn(opening, run, h, low - Du[h], high - Du[h])
            state.low[h] = math.nan
    hand_over(opening, run, state.x[run], state.P[run])
    return tame


@kernel
def _take_in(
    constants: Constants,
    curve: Curve,
    y: Floats,
    Du: Floats,
    state: State,
    sample: Sample,
    candidates: Candidates,
    run: int,
    work: Scratch,
) -> None:
    """Take in that the readings lie between `state.low` and `state.high`, and describe them in `sample`."""
    C, r, x, P, before = constants.C, constants.r, state.x[run], state.P[run], state.before
    for h in range(len(y)):
        before[h] = dot(C[h], x)
    for h in range(len(y)):
        residual = score = information = deviation = 0.0
        if not math.isnan(state.low[h]):
            residual = y[h] - reading_of(curve, h, before[h] + Du[h])
            if constants.published:
                moments = reading_moments(curve, h, before[h] + Du[h], math.sqrt(r[h]))
                regress(x, P, C[h], before[h], moments, y[h], work)
            elif curve.y_min[h] < curve.y_max[h]:
                a, b = latent_interval(curve, h, state.low[h], state.high[h])
                ends = (a - Du[h], b - Du[h])
                score, information, deviation = _observe(constants, x, P, h, *ends, candidates, run, work)
        _describe(sample, h, residual, score, information, deviation)


@kernel
def _observe(
    constants: Constants,
    x: Floats,
    P: Floats,
    h: int,
    low: float,
    high: float,
    candidates: Candidates,
    run: int,
    work: Scratch,
) -> tuple[float, float, float]:
    """One output's score, information and deviation. An absurd one reaches the test, but not the filter."""
    c, noise = constants.C[h], constants.r[h]
    absurd = is_absurd(x, P, constants.Q, c, noise, low, high, work)
    deviation = math.sqrt(spread(P, c, noise, work))
    if absurd:
        score, information = math.copysign(ABSURD, low) / deviation, 1 / deviation**2
    else:
        _, score, information = observe(x, P, c, noise, low, high, work)
    weigh(candidates, run, h, constants.C, constants.Df, score, information)
    absorb(candidates, run, h, work.Pc, 0.0 if absurd else information)
    return score, information, deviation


@kernel
def _describe(
    sample: Sample, h: int, residual: float, score: float, information: float, deviation: float
) -> None:
    sample.residual[h], sample.score[h] = residual, score
    sample.information[h], sample.deviation[h] = information, deviation


@kernel
def _predict(
    constants: Constants, Bu: Floats, state: State, candidates: Candidates, run: int, work: Scratch
) -> None:
    predict(state.x[run], state.P[run], constants.A, Bu, constants.Q, work)
    carry(candidates, run, constants.A, constants.Bf)


@kernel
def _copy(state: State, test: Test, candidates: Candidates, source: int, target: int) -> None:
    _copy_row(state.x, source, target)
    _copy_row(state.P, source, target)
    _copy_row(test.history, source, target)
    _copy_row(test.recent, source, target)
    _copy_row(candidates.error, source, target)
    _copy_row(candidates.match, source, target)
    _copy_row(candidates.energy, source, target)


@kernel
def _copy_row(array: Floats, source: int, target: int) -> None:
    size = array.size // len(array)
    for i in range(size):
        array.flat[target * size + i] = array.flat[source * size + i]


@kernel
def _name_fault(test: Test, candidates: Candidates, out: Output, run: int, k: int) -> None:
    """Over the threshold: the fault whose step explains the scores best, and its size."""
    out.isolated[run, k] = -1
    for fault in range(out.fault_estimate.shape[2]):
        ratio, size = best_ratio(candidates, run, fault, test.floor[fault])
        named = out.isolated[run, k] < 0 and ratio == out.statistic[run, k] > out.threshold[run, k]
        out.fault_estimate[run, k, fault] = size if named else 0.0
        if named:
            out.isolated[run, k] = fault
