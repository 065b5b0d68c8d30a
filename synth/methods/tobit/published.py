"""The measurement update as Huang and He print it, with their equation numbers, for comparison."""

import math

from synth.arrays import Floats
from synth.jit import kernel
from synth.methods.gaussian import Scratch, correct, dot, spread
from synth.methods.tobit.sensor import Curve


@kernel
def reading_moments(curve: Curve, h: int, latent: float, sigma: float) -> tuple[float, float, float]:
    """For a known output: the reading's mean (9), its variance (10) and its mean slope, as in (27)."""
    h_l, h_r = curve.h_l[h], curve.h_r[h]
    right, right_square, right_chance = _excess((latent - curve.tau_r[h]) / sigma)
    left, left_square, left_chance = _excess((curve.tau_l[h] - latent) / sigma)
    variance = h_r**2 * right_square + h_l**2 * left_square + 2 * h_r * h_l * right * left
    return sigma * (h_r * right - h_l * left), sigma**2 * variance, h_r * right_chance + h_l * left_chance


@kernel
def _excess(alpha: float) -> tuple[float, float, float]:
    """Mean and variance (11) of max(alpha + t, 0) for t ~ N(0, 1), and the chance that it is positive."""
    Phi, rest = math.erfc(-alpha / math.sqrt(2)) / 2, math.erfc(alpha / math.sqrt(2)) / 2
    phi = math.exp(-alpha * alpha / 2) / math.sqrt(2 * math.pi)
    Psi = alpha * alpha * Phi * rest + alpha * phi * (rest - Phi) + Phi - phi * phi
    return alpha * Phi + phi, max(Psi, 0.0), Phi


@kernel
def regress(
    x: Floats,
    P: Floats,
    c: Floats,
    before: float,
    moments: tuple[float, float, float],
    reading: float,
    work: Scratch,
) -> None:
    """One channel's share of (31). `before` is c x ahead of this step's first channel.

    (29) is diagonal, so taking the channels one by one gives the same as the paper's one inverse.
    """
    mean, variance, slope = moments
    if slope > 1e-100:
        noise = variance / slope**2
        total = spread(P, c, noise, work)
        innovation = (reading - mean) / slope - (dot(c, x) - before)
        correct(x, P, c, noise, total, innovation / total, 0.0, work)
