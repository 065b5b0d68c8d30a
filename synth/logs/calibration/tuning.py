"""The threshold, set on blocks of the log that the fit has not seen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.designs import Design, synthesise
from synth.errors import Infeasible, InputError
from synth.logs.calibration.rates import Level, safe_level
from synth.logs.calibration.unknowns import COMMON_LEVEL, scaled_noise
from synth.logs.recording import Recording
from synth.monitor import Monitor

_TRIALS = 14
_CLOSE = 0.97
_DIVERGED = 1e12


@dataclass(frozen=True)
class Fold:
    case: Case
    held_out: slice


@dataclass(frozen=True)
class Played:
    """The held-out blocks, joined, without the steps at which no test was made."""

    steps: Floats
    share: Floats
    """The statistic over the threshold."""
    threshold: Floats
    alarm: Flags
    residual: Floats


@dataclass(frozen=True)
class Tuned:
    design: Design
    played: Played
    level: Level
    noise_factor: float
    """On the fitted deviations and bounds, for a method whose threshold follows from those."""
    textbook_rate: float
    """Of the threshold that the method derives from the fitted noise."""


Knob = Callable[[Case, float], Case]


def tune(case: Case, folds: Sequence[Fold], log: Recording, rate: float, margin: float) -> Tuned:
    """Turn the threshold itself if the method takes one, and else the noise that it follows from."""
    derived = synthesise(case)
    whole = _play([(derived, slice(0, len(log)))], log)
    start = float(np.median(whole.threshold))
    if np.mean(whole.share > _DIVERGED) > rate:
        # A threshold above that would never be reached.
        remedy = "If the log is a simulation's, add the sensors' noise to it."
        raise Infeasible("the detector diverges on this log, with the noise fitted to it", remedy=remedy)

    def search(knob: Knob, first: float, least: float) -> tuple[Design, Played, Level, float]:
        def trial(setting: float) -> tuple[Played, Level]:
            played = _play([(synthesise(knob(fold.case, setting)), fold.held_out) for fold in folds], log)
            return played, safe_level(_deciding(played.share, derived), rate)

        setting, played, level = _search(trial, first, least, margin)
        return synthesise(knob(case, setting)), played, level, setting

    if _accepts(case, 1e6):
        try:
            return Tuned(*search(_with_threshold, start, 0.0)[:3], 1.0, float(whole.alarm.mean()))
        except Infeasible:
            pass  # A statistic with a ceiling can only be brought down by more noise.
    pinned = {"detector.threshold": start} if _accepts(case, start) else {}

    def with_noise(case: Case, factor: float) -> Case:
        return case.replace(scaled_noise(case, [COMMON_LEVEL], np.array([factor**2])) | pinned)

    return Tuned(*search(with_noise, 1.0, 1.0), float(whole.alarm.mean()))


def _with_threshold(case: Case, threshold: float) -> Case:
    return case.replace({"detector.threshold": threshold})


def _accepts(case: Case, threshold: float) -> bool:
    """Whether the method takes this threshold. A published variant keeps the paper's."""
    try:
        settings = _with_threshold(case, threshold).tables.detector
    except InputError:
        return False
    return settings is not None and settings.variant != "published"


def _search(
    trial: Callable[[float], tuple[Played, Level]], setting: float, least: float, margin: float
) -> tuple[float, Played, Level]:
    """The least setting, near enough, that keeps the safe level of the statistic under the threshold."""
    low, high, best = least, math.inf, None
    for attempt in range(_TRIALS):
        played, level = trial(setting)
        excess = margin * level.value
        if excess <= 1:
            high, best = setting, (setting, played, level)
        else:
            low = setting
        if _CLOSE < excess <= 1 or low > _CLOSE * high:
            break
        # Exact if the threshold is proportional to the setting; bisection takes over if it is not.
        proposal = setting * max(excess, 1e-3) * 1.001
        if not low < proposal < high or attempt > 1:
            proposal = 2 * max(proposal, low) if best is None else math.sqrt(max(low, high / 100) * high)
        setting = proposal
    if best is None:
        problem = f"no threshold keeps the rate on this log: {played.alarm.mean():.1%} of it still alarms"
        raise Infeasible(problem, remedy="Check that the log is healthy and that the model describes it.")
    return best


def _play(designs: Sequence[tuple[Design, slice]], log: Recording) -> Played:
    parts: list[list[Any]] = []
    for design, held_out in designs:
        monitor, step = Monitor(design), 0
        for since, block in log.head(held_out.stop).samples(design.case):
            monitor = monitor if since else Monitor(design)
            trace = monitor.advance(block.y[None], block.u, block.signals).of_run(0)
            steps, step = np.arange(step, step + len(block.y)), step + len(block.y)
            with np.errstate(all="ignore"):
                share = trace.statistic / trace.threshold
            tested = (
                (steps >= held_out.start)
                & ~trace.suspended
                & ~np.isnan(block.y).all(axis=1)
                & ~np.isnan(share)
            )
            parts.append(
                [part[tested] for part in (steps, share, trace.threshold, trace.alarm, trace.residual)]
            )
    played = Played(*map(np.concatenate, zip(*parts, strict=True)))
    if len(played.steps) < 10:
        raise InputError(
            "the detector is suspended for nearly all of this log", remedy="Record for longer, without gaps."
        )
    return played


def _deciding(share: Floats, design: Design) -> Floats:
    """At each step, the multiple of the threshold under which persistence and release leave the alarm up."""
    for length, combine in ((design.settings.persistence, np.min), (design.settings.release, np.max)):
        share = combine(sliding_window_view(np.pad(share, (length - 1, 0)), length), axis=1)
    return np.minimum(share, 1e30)
