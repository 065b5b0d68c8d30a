"""The smallest constant faults that the chi-square and score tests find.

The filter is linear, so a fault of size a shifts the statistic's law to a noncentral chi-square
with the parameter a^2 T, where T is the statistic of a run with a unit fault and no noise.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chndtrinc

from synth.arrays import Floats
from synth.case import Case
from synth.case.scenarios import Script, script
from synth.case.schedule import schedule
from synth.designs import Design
from synth.methods.kalman.filter import Filter
from synth.methods.kalman.moments import is_constant
from synth.methods.kalman.settings import settings_of
from synth.methods.kalman.threshold import experiment
from synth.network.messages import Known
from synth.numerics.modes import spectral_radius

POWER = 0.99
_HOLD = 300


@dataclass(frozen=True)
class Amplitudes:
    """Sizes that alarm with probability POWER, for each declared fault and then an offset of each sensor."""

    steps: range
    """When the fault is present."""
    at_once: Floats
    """At the fault's first sample."""
    at_best: Floats
    """At the sample that shows it best."""
    held: Floats
    """At every sample once the effect has built up, with a filter that keeps updating."""
    held_frozen: Floats
    """The same with a filter that is frozen from the onset."""
    level: Floats
    """The least magnitude of each healthy C x meanwhile, which turns an offset into a gain error."""


def has_closed_form(case: Case) -> bool:
    settings = settings_of(case)
    plain = not (settings.watch or settings.published or case.equations)
    return plain and settings.evaluation in ("chi-square", "score")


def minimum_amplitudes(design: Design) -> Amplitudes:
    case, parameters, settings = design.case, design.parameters, settings_of(design.case)
    if is_constant(case) or parameters.U0 is not None:
        parameters = parameters.settled()
    steps = _episode(case)
    written = script(case, experiment(case), 0, steps.stop)
    known = Known(0, written.u - case.model.u0, written.signals)
    y, level = _noiseless(case, written, steps)
    freedom = y.shape[2] * (settings.span if settings.evaluation == "chi-square" else 1)
    needed = chndtrinc(parameters.threshold.levels[-1], freedom, 1 - POWER)

    def sizes(*, frozen: bool) -> Floats:
        alarms = np.tile(frozen & (np.arange(steps.stop) >= steps.start), (len(y), 1))
        shift = Filter(case, parameters, len(y)).advance(y, known, alarms).evidence.statistic
        # The last run is healthy, so its statistic is rounding alone.
        rounding = np.maximum(1e4 * shift[-1].max(), 1e-20 * shift[:-1].max(axis=1, keepdims=True))
        shift = shift[:-1, steps.start :]
        with np.errstate(divide="ignore"):
            return np.asarray(np.sqrt(needed / np.where(shift > rounding, shift, 0.0)))

    updating = sizes(frozen=False)
    best = updating.min(axis=1)
    frozen = np.maximum(_held(sizes(frozen=True)), best) if settings.freeze else _held(updating)
    return Amplitudes(steps, updating[:, 0], best, _held(updating), frozen, level)


def _held(amplitudes: Floats) -> Floats:
    """Each row's largest, leaving out the samples in which an effect that starts weak builds up."""
    starts = [0 if row[0] <= 2 * row.min() else min(row.argmin(), len(row) // 2) for row in amplitudes]
    return np.array([row[start:].max() for row, start in zip(amplitudes, starts, strict=True)])


def _episode(case: Case) -> range:
    """Where inputs and time matter, the steps of the first scenario's last fault."""
    scenario, span = experiment(case), settings_of(case).span
    start, stop = span, span + max(_HOLD, 2 * span)
    if not is_constant(case):
        episodes = fault_episodes(script(case, scenario, 0, scenario.steps))
        start, stop = episodes[-1] if episodes else (scenario.steps // 2, scenario.steps)
    # An unstable plant's response must stay within the digits that the filter can cancel.
    growth = math.log(max(spectral_radius(case.model.A), 1 + 1e-9))
    return range(start, min(stop, start + max(int(15 / growth), 2)))


def fault_episodes(written: Script) -> list[tuple[int, int]]:
    """Each unbroken stretch of faulty samples: its first step, and the first healthy one after it."""
    edges = np.flatnonzero(np.diff(written.faulty, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _noiseless(case: Case, written: Script, steps: range) -> tuple[Floats, Floats]:
    """Readings (runs, steps, outputs) with each unit fault, each unit offset and neither; and `level`."""
    model, matrices = case.model, schedule(case, 0, steps.stop, written.signals)
    p, faults = model.Df.shape
    x = np.tile(model.x0[:, None], faults + p + 1)
    y, level = np.empty((x.shape[1], steps.stop, p)), np.full(p, np.inf)
    stacks = (matrices.A, matrices.B, matrices.C, matrices.D, matrices.Bf, matrices.Df)
    for k, u in enumerate(written.u - model.u0):
        A, B, C, D, Bf, Df = (stack[min(k, len(stack) - 1)] for stack in stacks)
        seen = C @ x
        y[:, k], x = seen.T + D @ u, A @ x + (B @ u)[:, None]
        if k in steps:
            y[:-1, k] += np.hstack([Df, np.eye(p)]).T
            x[:, :faults] += Bf
            level = np.minimum(level, np.abs(seen[:, -1]))
    return y, level
