"""The running observer, judged by its envelope or by the paper's threshold (35)."""

import math

import numpy as np

from synth.arrays import Flags, Floats
from synth.contract import Detector, Findings, Promise
from synth.designs import Design
from synth.jit import kernel, unaliased_kernel
from synth.methods import residuals
from synth.methods.residuals.stepping import (
    Sizes,
    Stepper,
    gather,
    is_starting,
    sizes_of,
    step,
    stepper,
    take_in,
)
from synth.network.messages import Evidence, Known, Received
from synth.network.triggers import HoldTrigger

_FORGOTTEN = 1e-4


def detector(design: Design, runs: int) -> Detector:
    parameters = design.parameters
    if not design.settings.windowed:
        return residuals.detector(design.case, parameters.observer, parameters.envelope, runs)
    node, settle = (
        HoldTrigger(design.case.tables.trigger, len(design.model.outputs), runs),
        _window_settle(design),
    )
    return Detector(node, _WindowRemote(design, settle, runs), settle)


def promise(design: Design) -> Promise:
    if design.settings.windowed:
        nothing = np.full(len(design.model.faults), np.inf)
        return Promise(
            nothing, nothing, "for no input, as the threshold (35) bounds no window of a healthy run"
        )
    return residuals.promise(design.case, design.parameters.observer, design.parameters.envelope)


def certain_amplitudes(design: Design) -> Floats:
    return promise(design).sizes


def window_level(design: Design) -> float:
    """The part of (35) that does not depend on the inputs."""
    parameters, window = design.parameters, design.settings.window
    return float(
        parameters.gamma1 * parameters.disturbance_energy / math.sqrt(window) + parameters.trigger_level
    )


def _window_settle(design: Design) -> int:
    """Samples until a wrong reading has left the observer, and then the window."""
    slowest = design.parameters.envelope.decay**2
    return int(math.ceil(math.log(_FORGOTTEN) / math.log(slowest)) + design.settings.window)


class _WindowRemote:
    """The residual's RMS over a window against (35). Before k = 0 every signal counts as zero."""

    def __init__(self, design: Design, settle: int, runs: int) -> None:
        observer, start = design.parameters.observer, design.parameters.envelope.start
        self._stepper = stepper(design.model, observer, start, settle, runs)
        self._level, self._gamma2 = window_level(design), design.parameters.gamma2
        self._residuals = np.zeros((runs, design.settings.window + 1))
        self._inputs = np.zeros((runs, design.settings.window + 1))

    def advance(self, received: Received, known: Known) -> Findings:
        shape, sizes = received.fresh.shape, sizes_of(self._stepper, received.y, known.inputs)
        residual, suspended = np.empty((*shape, len(sizes[3]))), np.empty(shape, dtype=bool)
        statistic, inputs = np.empty(shape), np.empty(known.inputs.shape[:2])
        _watch(
            sizes,
            self._stepper,
            received.y,
            received.fresh,
            received.gap,
            known.inputs,
            known.start,
            self._residuals,
            residual,
            statistic,
            suspended,
        )
        _input_rms(known.inputs, known.start, self._inputs, inputs)
        threshold = np.broadcast_to(self._level + self._gamma2 * inputs, shape)
        return Findings(Evidence(residual, statistic, threshold, statistic > threshold), suspended=suspended)


@unaliased_kernel
def _watch(
    sizes: Sizes,
    observer: Stepper,
    y: Floats,
    fresh: Flags,
    gap: Flags,
    u: Floats,
    start: int,
    squares: Floats,
    residual: Floats,
    statistic: Floats,
    suspended: Flags,
) -> None:
    for run in range(len(y)):
        slot = start % (squares.shape[1] - 1)
        for k in range(y.shape[1]):
            missing = take_in(sizes, observer, y, u, run, k)
            starting = is_starting(observer, missing or gap[run, k], run)
            if starting:
                gather(sizes, observer, fresh[run, k], missing, run, k, residual)
            else:
                step(sizes, observer, run, k, residual)
            square = 0.0
            for i in range(len(sizes[3])):
                square += observer.stepped[i] ** 2
            rms, slot = _slide(squares, run, slot, square)
            suspended[run, k] = starting or observer.wait[run] > 0
            statistic[run, k] = 0.0 if suspended[run, k] else rms


@kernel
def _input_rms(u: Floats, start: int, squares: Floats, rms: Floats) -> None:
    for run in range(len(u)):
        slot = start % (squares.shape[1] - 1)
        for k in range(u.shape[1]):
            square = 0.0
            for i in range(u.shape[2]):
                square += u[run, k, i] ** 2
            rms[run, k], slot = _slide(squares, run, slot, square)


@kernel
def _slide(squares: Floats, run: int, slot: int, square: float) -> tuple[float, int]:
    """The RMS with one more square, and the next slot. It never subtracts, so an outlier leaves no trace.

    Each row of `squares` is a ring, with the sum of the present lap after it. Slots that this lap
    has not reached hold the sum of the last lap from there on.
    """
    window = squares.shape[1] - 1
    squares[run, slot] = square
    total = squares[run, window] + square
    if slot + 1 < window:
        squares[run, window] = total
        return math.sqrt((total + squares[run, slot + 1]) / window), slot + 1
    for j in range(window - 2, -1, -1):
        squares[run, j] += squares[run, j + 1]
    squares[run, window] = 0.0
    return math.sqrt(total / window), 0
