"""The standard Gaussian restricted to an interval, accurate however narrow or remote the interval is."""

import math

from synth.jit import kernel

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)


@kernel
def truncated(a: float, b: float) -> tuple[float, float, float]:
    """log P(a < t < b), and the mean and variance of t given that, for t ~ N(0, 1).

    Either end may be infinite. The textbook formulas divide differences that vanish in the tails
    and on narrow intervals, so those two have forms of their own.
    """
    sign = 1.0
    if a + b < 0:
        a, b, sign = -b, -a, -1.0
    if (b - a) * max(b, 1.0) < 1:
        log_probability, mean, variance = _narrow((a + b) / 2, (b - a) / 2)
    elif a > 3:
        log_probability, mean, variance = _remote(a, b)
    else:
        log_probability, mean, variance = _central(max(a, -40.0), min(b, 40.0))
    return log_probability, sign * mean, variance


@kernel
def _central(a: float, b: float) -> tuple[float, float, float]:
    Z = (math.erfc(a * _ROOT_HALF) - math.erfc(b * _ROOT_HALF)) / 2
    at_a = math.exp(-a * a / 2 - LOG_ROOT_TWO_PI) / Z
    at_b = math.exp(-b * b / 2 - LOG_ROOT_TWO_PI) / Z
    mean = at_a - at_b
    return math.log(Z), mean, 1 + a * at_a - b * at_b - mean * mean


@kernel
def _narrow(centre: float, half: float) -> tuple[float, float, float]:
    """Integrate the Taylor series of the density about the centre, two terms at a time."""
    even, odd = 1.0, -centre * half
    mass = first = second = 0.0
    for n in range(0, 24, 2):
        mass += even / (n + 1)
        first += odd / (n + 3)
        second += even / (n + 3)
        even = -half * (centre * odd + half * even) / (n + 2)
        odd = -half * (centre * even + half * odd) / (n + 3)
    first, second = first / mass, second / mass
    log_probability = math.log(2 * half * mass) - centre * centre / 2 - LOG_ROOT_TWO_PI
    return log_probability, centre + half * first, half * half * (second - first * first)


@kernel
def _remote(a: float, b: float) -> tuple[float, float, float]:
    """The tail beyond a less the tail beyond b, with moments taken about a."""
    first, second = _overshoot(a)
    log_probability = -a * a / 2 - LOG_ROOT_TWO_PI
    mass, width = 1 / (a + first), b - a
    decay = width * (a + b) / 2
    if decay < 50:
        first_b, second_b = _overshoot(b)
        share = math.exp(-decay) * (a + first) / (b + first_b)
        first = (first - share * (width + first_b)) / (1 - share)
        second = (second - share * (width * (width + 2 * first_b) + second_b)) / (1 - share)
        mass *= 1 - share
    return log_probability + math.log(mass), a + first, second - first * first


@kernel
def _overshoot(x: float) -> tuple[float, float]:
    """E[t - x] and E[(t - x)^2] given t > x, for x > 3, by Laplace's continued fraction.

    The ratio r(n) of the nth such moment to the one before it satisfies r(n) = n / (x + r(n + 1)).
    """
    ratio = 0.0
    for n in range(6 + int(170 / x), 1, -1):
        ratio = n / (x + ratio)
    first = 1 / (x + ratio)
    return first, first * ratio
