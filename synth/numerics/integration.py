"""Integrating a plant's equations while its inputs are held. States are in absolute values here."""

import math
from typing import Any, NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.jit import kernel, seldom_kernel
from synth.numerics.tape import Tape, run

DONE, UNDEFINED, TOO_STIFF = 0, 1, 2
DENSITY, ADDED, GATHERED = 0, 1, 2
"""The places in `Flow.noise`."""
MOST_STEPS = 3000
_EXPLICIT_STEPS = 40
_STIFF = 100.0
"""A mode that is so many times faster than the rest of the sample would use up the explicit steps."""
_EXPLICIT_TOLERANCE, _STIFF_TOLERANCE = 1e-8, 1e-6
_NEGLIGIBLE = 0.003
"""Of a sample's random scatter. Without it, a shaft that noise shakes in its friction takes many steps."""
_SERIES_TERMS, _MOST_DOUBLINGS = 7, 40

# Dormand and Prince's pair of orders 5 and 4. Row i gives stage i, and the last row the error.
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)


class Flow(NamedTuple):
    """The rates of a plant, and the integrators' working memory."""

    values: Floats
    """The tapes' memory, which begins with v = [x; u; d; f]."""
    rates: Tape
    slopes: Tape
    units: Floats
    """In which the states are comparable."""
    negligible: Floats
    """An error of each state that an exponential step may make beside its relative one."""
    to: Floats
    """Where the last step that was tried would end."""
    error: Floats
    """Its estimated error."""
    stages: Floats
    J: Floats
    """(states, variables): the Jacobian at the start of the last exponential step."""
    transition: Floats
    """exp(J h) for that step."""
    integral: Floats
    """The integral of exp(J t) over it."""
    product: Floats
    noise: Floats
    """The process noise: its density, the covariance that the last step adds, and that of the steps taken.

    Empty where the noise is not followed.
    """


def flow_of(
    values: Floats, rates: Tape, slopes: Tape, units: Floats, scatter: Floats, density: Floats | None
) -> Flow:
    """`scatter` is how far noise and disturbances move each state in a sample."""
    n = len(units)
    shapes: tuple[Any, ...] = (n, n, (7, n), (n, len(slopes.results) // n - 1), (n, n), (n, n), (n, n))
    noise = np.zeros((0, n, n)) if density is None else np.stack([density, *np.zeros((2, n, n))])
    return Flow(values, rates, slopes, units, _NEGLIGIBLE * scatter, *map(np.zeros, (*shapes, 0)))._replace(
        noise=noise
    )


@kernel
def evaluate(tape: Tape, values: Floats, x: Floats, out: Floats) -> None:
    for i in range(len(x)):
        values[i] = x[i]
    run(tape, values)
    for i in range(len(out)):
        out[i] = values[tape.results[i]]


@kernel
def linearise(tape: Tape, values: Floats, x: Floats, out: Floats, J: Floats) -> None:
    """A slope that is not finite, as that of a square root at zero, is taken as zero."""
    evaluate(tape, values, x, out)
    for i in range(len(J)):
        for j in range(J.shape[1]):
            slope = values[tape.results[len(J) + i * J.shape[1] + j]]
            J[i, j] = slope if math.isfinite(slope) else 0.0


@kernel
def integrate(flow: Flow, x: Floats, duration: float) -> int:
    """Move x on. Explicit steps come first, and exponential ones take over where the plant is stiff.

    After UNDEFINED, `flow.values` begin with a point at which a rate has no value.
    """
    left, step, undefined, stiff = duration, duration, False, False
    for attempt in range(MOST_STEPS):
        explicit = undefined or not (stiff or attempt >= _EXPLICIT_STEPS)
        h = left if step > 0.999 * left else step
        if explicit:
            _explicit_step(flow, x, h)
        else:
            exponential_step(flow, x, h)
        excess = _excess(flow, x, explicit)
        undefined = not math.isfinite(excess)
        if undefined and h < 1e-9 * duration:
            return UNDEFINED
        if explicit and not undefined and (len(flow.noise) or excess > 1):
            linearise(flow.slopes, flow.values, x, flow.stages[0], flow.J)
            stiff = _speed(flow) * left > _STIFF
            if stiff and excess > 1:
                continue
        if excess <= 1:
            if len(flow.noise):
                if explicit:
                    _exponential(flow, h)
                gather_noise(flow)
            for i in range(len(x)):
                x[i] = flow.to[i]
            if h == left:
                return DONE
            left -= h
        step = h * (0.2 if undefined else min(max(0.9 * excess ** (-0.2 if explicit else -1 / 3), 0.2), 5.0))
    return TOO_STIFF


@kernel
def _excess(flow: Flow, x: Floats, explicit: bool) -> float:
    """The error over what is allowed. A state near zero is measured against a share of the largest."""
    largest = worst = total = 0.0
    for i in range(len(x)):
        largest = max(largest, abs(flow.to[i]) / flow.units[i])
        total += flow.to[i] + flow.error[i]
    for i in range(len(x)):
        size = max(abs(x[i]), abs(flow.to[i])) + 1e-3 * largest * flow.units[i] + 1e-280
        allowed = _EXPLICIT_TOLERANCE * size if explicit else _STIFF_TOLERANCE * size + flow.negligible[i]
        worst = max(worst, abs(flow.error[i]) / allowed)
    return worst if math.isfinite(total) else math.inf


@kernel
def _explicit_step(flow: Flow, x: Floats, h: float) -> None:
    for stage in range(7):
        for i in range(len(x)):
            total = 0.0
            for earlier in range(stage):
                total += _WEIGHTS[stage, earlier] * flow.stages[earlier, i]
            if not math.isfinite(total):
                flow.error[i] = math.inf
                return
            flow.to[i] = x[i] + h * total
        evaluate(flow.rates, flow.values, flow.to, flow.stages[stage])
    for i in range(len(x)):
        total = 0.0
        for stage in range(7):
            total += _WEIGHTS[7, stage] * flow.stages[stage, i]
        flow.error[i] = h * total


@seldom_kernel
def exponential_step(flow: Flow, x: Floats, h: float) -> None:
    """Follow the linearisation at x exactly, however stiff, and correct for what it has missed at the end.

    An exponential Rosenbrock step of order 3. The correction is the error of the one of order 2.
    """
    n, rate, missed = len(x), flow.stages[0], flow.stages[1]
    linearise(flow.slopes, flow.values, x, rate, flow.J)
    _exponential(flow, h)
    for i in range(n):
        flow.to[i] = x[i]
        for j in range(n):
            flow.to[i] += flow.integral[i, j] * rate[j]
    evaluate(flow.rates, flow.values, flow.to, missed)
    for i in range(n):
        missed[i] -= rate[i]
        for j in range(n):
            missed[i] -= flow.J[i, j] * (flow.to[j] - x[j])
    for i in range(n):
        flow.error[i] = 0.0
        for j in range(n):
            flow.error[i] += flow.integral[i, j] * missed[j] / 3
        flow.to[i] += flow.error[i]


@kernel
def _speed(flow: Flow) -> float:
    """A bound on the fastest mode of J."""
    n, speed = len(flow.to), 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += abs(flow.J[i, j]) * flow.units[j]
        speed = max(speed, total / flow.units[i])
    return speed


@seldom_kernel
def _exponential(flow: Flow, h: float) -> None:
    """A series over a step short enough for |J| times it to be at most 1/4, which is then doubled."""
    n, J, E, integral, product = len(flow.to), flow.J, flow.transition, flow.integral, flow.product
    speed, doublings, noise = _speed(flow), 0, flow.noise
    clear(integral)
    while speed * h > 0.25 and doublings < _MOST_DOUBLINGS:
        h, doublings = h / 2, doublings + 1
    for term in range(_SERIES_TERMS, -1, -1):
        multiply(J, integral, E)
        for i in range(n):
            E[i, i] += 1.0
            for j in range(n if term else 0):
                integral[i, j] = E[i, j] * (h / term)
    if len(noise):
        clear(noise[ADDED])
        for term in range(_SERIES_TERMS, 0, -1):
            multiply(J, noise[ADDED], product)
            for i in range(n):
                for j in range(n):
                    noise[ADDED, i, j] = (noise[DENSITY, i, j] + product[i, j] + product[j, i]) * (h / term)
    for _ in range(doublings):
        if len(noise):
            _carry(E, noise[ADDED], noise[ADDED], product)
        multiply(E, integral, product)
        for i in range(n):
            for j in range(n):
                integral[i, j] += product[i, j]
        multiply(E, E, product)
        for i in range(n):
            for j in range(n):
                E[i, j] = product[i, j]


@kernel
def gather_noise(flow: Flow) -> None:
    """Carry the covariance of the noise so far through the last step, and add that step's own."""
    _carry(flow.transition, flow.noise[GATHERED], flow.noise[ADDED], flow.product)


@kernel
def _carry(E: Floats, covariance: Floats, added: Floats, product: Floats) -> None:
    """covariance = E covariance E' + added, which may be the same array."""
    multiply(E, covariance, product)
    for i in range(len(E)):
        for j in range(len(E)):
            total = added[i, j]
            for a in range(len(E)):
                total += product[i, a] * E[j, a]
            covariance[i, j] = total


@kernel
def clear(matrix: Floats) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@kernel
def multiply(A: Floats, B: Floats, out: Floats) -> None:
    """out = A B, with as many of A's columns as B has rows."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for a in range(len(B)):
                total += A[i, a] * B[a, j]
            out[i, j] = total
