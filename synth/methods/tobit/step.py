"""The filter and its test, over a block of steps."""

import math
from typing import NamedTuple

from synth.arrays import Flags, Floats, Integers
from synth.jit import kernel
from synth.methods.evaluation.signatures import Candidates, absorb, best_ratio, carry, renew, weigh
from synth.methods.evaluation.statistics import GLR, RMS, Sample, Test, evaluate, level_for
from synth.methods.gaussian import Scratch, dot, predict
from synth.methods.intervals import Silence, observe, silent_box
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
    """(runs, 2, states). The second estimate leaves out the silence since the last packet, and takes
    over if that silence turns out to have hidden a lost one."""
    P: Floats
    low: Floats
    """Working memory, as are the next two."""
    high: Floats
    before: Floats


class Output(NamedTuple):
    """Each is (runs, steps, ...). The last two are filled in by GLR alone."""

    residual: Floats
    statistic: Floats
    threshold: Floats
    state: Floats
    fault_estimate: Floats
    isolated: Integers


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
    test: Test,
    sample: Sample,
    candidates: Candidates,
    out: Output,
    work: Scratch,
) -> None:
    runs, steps, p = y.shape
    A, C, Bf, Df, Q, r, levels, holding, published = constants
    low, high, before = state.low, state.high, state.before
    for run in range(runs):
        x, P, fallback_x, fallback_P = state.x[run, 0], state.P[run, 0], state.x[run, 1], state.P[run, 1]
        for k in range(steps):
            arrived = fresh[run, k]
            if holding and gap[run, k]:
                _copy(fallback_x, fallback_P, x, P)
            if holding and not arrived:
                silent_box(box, y[run, k], low, high)
            if test.kind == GLR:
                renew(candidates, run, start + k, test.spacing)
            for h in range(p):
                before[h] = dot(C[h], x)
                if arrived or not holding:
                    low[h] = high[h] = y[run, k, h] if arrived else math.nan
            for h in range(p):
                residual = score = information = deviation = 0.0
                if not math.isnan(low[h]):
                    residual = y[run, k, h] - reading_of(curve, h, before[h] + Du[k, h])
                    if published:
                        moments = reading_moments(curve, h, before[h] + Du[k, h], math.sqrt(r[h]))
                        regress(x, P, C[h], before[h], moments, y[run, k, h], work)
                    elif curve.y_min[h] < curve.y_max[h]:
                        a, b = latent_interval(curve, h, low[h], high[h])
                        _, score, information = observe(x, P, C[h], r[h], a - Du[k, h], b - Du[k, h], work)
                        deviation = math.sqrt(max(dot(C[h], work.Pc), 0.0) + r[h])
                        if test.kind == GLR:
                            weigh(candidates, run, h, C, Df, score, information)
                            absorb(candidates, run, h, work.Pc, information)
                sample.residual[h], sample.score[h] = residual, score
                sample.information[h], sample.deviation[h] = information, deviation
                out.residual[run, k, h] = residual if test.kind == RMS else score
            out.statistic[run, k], freedom = evaluate(test, sample, candidates, run, start + k)
            out.threshold[run, k] = level_for(levels, freedom)
            for i in range(out.state.shape[2]):
                out.state[run, k, i] = x[i]
            if test.kind == GLR:
                _name_fault(test, candidates, out, run, k)
                carry(candidates, run, A, Bf)
            predict(x, P, A, Bu[k], Q, work)
            if holding and arrived:
                _copy(x, P, fallback_x, fallback_P)
            elif holding:
                predict(fallback_x, fallback_P, A, Bu[k], Q, work)


@kernel
def _copy(x: Floats, P: Floats, to_x: Floats, to_P: Floats) -> None:
    for i in range(len(x)):
        to_x[i] = x[i]
        for j in range(len(x)):
            to_P[i, j] = P[i, j]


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
