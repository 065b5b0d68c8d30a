"""The running observer, judged by its envelope or by the paper's threshold (35)."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from synth.arrays import Floats
from synth.jit import kernel
from synth.methods import residuals
from synth.methods.protocol import Detector, Evidence, Findings, Known, Received, Remote
from synth.methods.residuals.amplitudes import parity_amplitudes

if TYPE_CHECKING:
    from synth.designs import Design

_FORGOTTEN = 1e-4


def detector(design: "Design", runs: int) -> Detector:
    parameters = design.parameters
    if not design.settings.windowed:
        return residuals.detector(design.case, parameters.observer, parameters.envelope, runs)
    unwatched = parameters.envelope.model_copy(update={"relations": (), "settle": window_settle(design)})
    plain = residuals.detector(design.case, parameters.observer, unwatched, runs)
    return replace(plain, remote=_WindowRemote(design, plain.remote, runs))


def certain_amplitudes(design: "Design") -> Floats:
    """(35) bounds no window of a healthy run, so nothing is certain under it."""
    if design.settings.windowed:
        return np.full(len(design.model.faults), np.inf)
    parts = (design.case, design.parameters.observer, design.parameters.envelope)
    return np.minimum(residuals.certain_amplitudes(*parts).min(axis=0), parity_amplitudes(*parts)[1])


def window_level(design: "Design") -> float:
    """The part of (35) that does not depend on the inputs."""
    parameters, window = design.parameters, design.settings.window
    return float(
        parameters.gamma1 * parameters.disturbance_energy / math.sqrt(window) + parameters.trigger_level
    )


def window_settle(design: "Design") -> int:
    """Samples until a wrong reading has left the observer, and then the window."""
    slowest = design.parameters.envelope.decay**2
    return int(math.ceil(math.log(_FORGOTTEN) / math.log(slowest)) + design.settings.window)


class _WindowRemote:
    """The residual's RMS over a window against (35). Before k = 0 every signal counts as zero."""

    def __init__(self, design: "Design", observer: Remote, runs: int) -> None:
        self._observer, self._level, self._gamma2 = observer, window_level(design), design.parameters.gamma2
        self._residuals = np.zeros((runs, design.settings.window + 1))
        self._inputs = np.zeros((1, design.settings.window + 1))

    def advance(self, received: Received, known: Known) -> Findings:
        found = self._observer.advance(received, known)
        assert found.evidence and found.suspended is not None
        statistic = _moving_rms(found.evidence.residual, known.start, self._residuals)
        statistic[found.suspended] = 0.0
        threshold = self._level + self._gamma2 * _moving_rms(known.u[None], known.start, self._inputs)
        threshold = np.repeat(threshold, len(statistic), axis=0)
        evidence = Evidence(found.evidence.residual, statistic, threshold, statistic > threshold)
        return Findings(evidence, suspended=found.suspended)


def _moving_rms(signal: Floats, start: int, squares: Floats) -> Floats:
    rms = np.empty(signal.shape[:2])
    _fill_rms(signal, start, squares, rms)
    return rms


@kernel
def _fill_rms(signal: Floats, start: int, squares: Floats, rms: Floats) -> None:
    """A running sum that never subtracts, so that an outlier leaves no rounding error behind.

    Each row of `squares` is a ring, with the sum of the present lap after it. Slots that this lap
    has not reached hold the sum of the last lap from there on.
    """
    runs, steps, channels = signal.shape
    window = squares.shape[1] - 1
    for run in range(runs):
        slot = start % window
        for k in range(steps):
            square = 0.0
            for i in range(channels):
                square += signal[run, k, i] ** 2
            squares[run, slot] = square
            squares[run, window] += square
            slot += 1
            older = squares[run, slot] if slot < window else 0.0
            rms[run, k] = math.sqrt((squares[run, window] + older) / window)
            if slot == window:
                for j in range(window - 2, -1, -1):
                    squares[run, j] += squares[run, j + 1]
                slot, squares[run, window] = 0, 0.0
