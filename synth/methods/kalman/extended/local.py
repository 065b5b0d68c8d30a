"""The plant as the extended filter sees it at one sample: linearised along its estimate.

States, inputs and readings are deviations from the operating point, as in the linear filter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Case
from synth.case.machine import Machine, hold_inputs, machine_of
from synth.jit import kernel, seldom_kernel
from synth.numerics.integration import (
    GATHERED,
    clear,
    evaluate,
    exponential_step,
    gather_noise,
    linearise,
    multiply,
)

MOST_STEPS = 64
"""Into which one sample's integration may be divided."""
RELATIVE_TOLERANCE = 1e-4
"""Of a step's change, so that no tolerance asks for more than float32 can give."""


class Local(NamedTuple):
    machine: Machine
    order: Integers
    noise_Q: Floats
    """What a sample adds, beside the noise that the machine follows."""
    noise_R: Floats
    """With the outputs in their `order`, like all that follows."""
    variance: Floats
    """Of each disturbance."""
    tolerance: Floats
    wide: Floats
    """The variance of each state above which secants stand in for tangents."""
    expected: Floats
    """The readings."""
    C: Floats
    Df: Floats
    R: Floats
    noise: Floats
    """R's diagonal without what secants add."""
    A: Floats
    Bf: Floats
    Q: Floats
    S: Floats
    point: Floats
    """The state in absolute values."""
    readings: Floats
    """(3, outputs) in the case's order: at the point, and to each side of it."""
    slopes: Floats
    """Of the readings by v = [x; u; d; f]."""
    moved: Floats
    """Of the next state by v."""
    product: Floats


def local_plant(case: Case, order: list[int], tolerance: Floats, wide: Floats) -> Local:
    model, machine = case.model, machine_of(case)
    (p, n), faults, width = model.C.shape, len(model.faults), len(machine.origin)
    Q = np.zeros((n, n)) if len(machine.flow.noise) else model.Q.copy()
    noise = Q, np.ascontiguousarray(model.R[np.ix_(order, order)]), model.bound**2
    shapes: list[Any] = [p, (p, n), (p, faults), (p, p), p, (n, n), (n, faults), (n, n), (n, p)]
    shapes += [n, (3, p), (p, width), (n, width), (n, width)]
    return Local(machine, np.array(order), *noise, tolerance.copy(), wide, *map(np.zeros, shapes))


@kernel
def observe(local: Local, x: Floats, P: Floats, u: Floats) -> None:
    """Fill `expected`, C, Df and R."""
    machine, order, slopes, n = local.machine, local.order, local.slopes, len(x)
    first, faults = n + len(u), n + len(u) + len(local.variance)
    for j in range(n):
        local.point[j] = machine.origin[j] + x[j]
    hold_inputs(machine, u, u, 0.0)
    linearise(machine.reading_slopes, machine.flow.values, local.point, local.readings[0], slopes)
    for i in range(len(order)):
        local.expected[i] = local.readings[0, order[i]] - machine.y0[order[i]]
        for j in range(n):
            local.C[i, j] = slopes[order[i], j]
        for j in range(local.Df.shape[1]):
            local.Df[i, j] = slopes[order[i], faults + j]
        for j in range(len(order)):
            shared = _shared(slopes[order[i], first:], slopes[order[j], first:], local.variance)
            local.R[i, j] = local.noise_R[i, j] + shared
        local.noise[i] = local.R[i, i]
    for j in range(n):
        if P[j, j] > local.wide[j]:
            _take_secant(local, j, 3 * math.sqrt(P[j, j]))


@seldom_kernel
def _take_secant(local: Local, state: int, reach: float) -> None:
    """The slope across all that the state may be, with the bend that is left counted as noise.

    A tangent at a poor estimate would make the filter sure of a wrong state. The bend counts generously,
    because unlike noise it is the same from one sample to the next.
    """
    centre, readings = local.point[state], local.readings
    for side in range(1, 3):
        local.point[state] = centre + (reach if side == 1 else -reach)
        evaluate(local.machine.readings, local.machine.flow.values, local.point, readings[side])
    local.point[state] = centre
    for i in range(len(local.order)):
        above, below = readings[1, local.order[i]], readings[2, local.order[i]]
        bend = above + below - 2 * readings[0, local.order[i]]
        if math.isfinite(bend) and bend * bend > 1e-4 * local.noise[i]:
            local.C[i, state] = (above - below) / (2 * reach)
            local.R[i, i] += 4 * bend * bend


@seldom_kernel
def predict(local: Local, x: Floats, older: Floats, newer: Floats) -> bool:
    """Move x on by one sample, and fill A, Bf, Q and S. Returns whether the equations had a value."""
    machine, moved, point, n = local.machine, local.moved, local.point, len(x)
    first, faults, total = n + len(older), n + len(older) + len(local.variance), 0.0
    noise = machine.flow.noise
    for i in range(n):
        point[i] = machine.origin[i] + x[i]
    if len(noise):
        clear(noise[GATHERED])
    if machine.continuous:
        for i in range(n):
            for j in range(moved.shape[1]):
                moved[i, j] = 1.0 if i == j else 0.0
        time = 0.0
        while time < machine.dt:
            until = hold_inputs(machine, older, newer, time)
            _integrate(local, until - time)
            time = until
    else:
        hold_inputs(machine, older, newer, 0.0)
        linearise(machine.flow.slopes, machine.flow.values, point, point, moved)
    for i in range(n):
        x[i] = point[i] - machine.origin[i]
        total += x[i]
        for j in range(n):
            local.A[i, j] = moved[i, j]
            local.Q[i, j] = local.noise_Q[i, j] + _shared(moved[i, first:], moved[j, first:], local.variance)
            local.Q[i, j] += noise[GATHERED, i, j] if len(noise) else 0.0
        for j in range(local.Bf.shape[1]):
            local.Bf[i, j] = moved[i, faults + j]
        for j in range(len(local.order)):
            local.S[i, j] = _shared(moved[i, first:], local.slopes[local.order[j], first:], local.variance)
    return math.isfinite(total)


@kernel
def _integrate(local: Local, duration: float) -> None:
    """Equal steps, halved whenever one is not accurate enough. Each also moves the slopes by v."""
    flow, point, moved, n = local.machine.flow, local.point, local.moved, len(local.point)
    steps = left = 1
    while left:
        exponential_step(flow, point, duration / steps)
        accurate = True
        for i in range(n):
            allowed = local.tolerance[i] + RELATIVE_TOLERANCE * abs(flow.to[i] - point[i])
            accurate &= abs(flow.error[i]) <= allowed
        if not accurate and steps < MOST_STEPS:
            steps, left = 2 * steps, 2 * left
            continue
        left -= 1
        if len(flow.noise):
            gather_noise(flow)
        multiply(flow.transition, moved, local.product)
        for i in range(n):
            point[i] = flow.to[i]
            for j in range(moved.shape[1]):
                moved[i, j] = local.product[i, j]
                for a in range(n if j >= n else 0):
                    moved[i, j] += flow.integral[i, a] * flow.J[a, j]


@kernel
def _shared(one: Floats, other: Floats, variance: Floats) -> float:
    """The covariance of two sums of the disturbances."""
    total = 0.0
    for d in range(len(variance)):
        total += one[d] * variance[d] * other[d]
    return total
