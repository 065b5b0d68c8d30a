"""Readings that are known only to lie in an interval: censored ones, and those a trigger held back."""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.case.schema import Trigger
from synth.jit import kernel
from synth.methods.gaussian import Scratch, correct, dot, spread
from synth.numerics.truncated import LOG_ROOT_TWO_PI, truncated


@kernel
def observe(
    x: Floats, P: Floats, c: Floats, noise: float, low: float, high: float, work: Scratch
) -> tuple[float, float, float]:
    """Take in that c x + v lies between `low` and `high`, by matching the mean and the covariance.

    With equal ends this is the Kalman update. Returns the log-likelihood, the score (its
    derivative by a shift of the reading) and the information (minus its second derivative).
    """
    variance, expected = spread(P, c, noise, work), dot(c, x)
    if low == high:
        score, kept = (low - expected) / variance, 0.0
        log_likelihood = -(score * (low - expected) + math.log(variance)) / 2 - LOG_ROOT_TWO_PI
    else:
        scale = 1 / math.sqrt(variance)
        log_likelihood, mean, kept = truncated((low - expected) * scale, (high - expected) * scale)
        score = mean * scale
    if variance > noise:
        correct(x, P, c, noise, variance, score, kept, work)
    return log_likelihood, score, (1 - kept) / variance


class Silence(NamedTuple):
    """The least box around what a trigger does not send, given a reference: a packet or a prediction.

    The box has its centre at `stretch * reference`, and reaches `reach * sqrt(absolute +
    relative * reference' omega reference)` to either side.
    """

    stretch: float
    reach: Floats
    absolute: float
    relative: float
    omega: Floats


def silence(trigger: Trigger, sigma: Floats) -> Silence:
    """`sigma` is the standard deviation of each output's noise."""
    if trigger.delta is None or trigger.omega is None:
        return Silence(1.0, (trigger.theta or 0.0) * sigma, 1.0, 0.0, np.eye(len(sigma)))
    delta, reach = trigger.delta, np.sqrt(np.diag(np.linalg.inv(trigger.omega)))
    if trigger.kind == "relative":
        return Silence(1 / (1 - delta), reach, 0.0, delta / (1 - delta) ** 2, trigger.omega)
    return Silence(1.0, reach, delta**2, 0.0, trigger.omega)


@kernel
def silent_box(box: Silence, reference: Floats, low: Floats, high: Floats) -> None:
    radius = box.absolute
    if box.relative:
        for i in range(len(reference)):
            radius += box.relative * reference[i] * dot(box.omega[i], reference)
    radius = math.sqrt(radius)
    for i in range(len(reference)):
        low[i] = box.stretch * reference[i] - radius * box.reach[i]
        high[i] = box.stretch * reference[i] + radius * box.reach[i]
