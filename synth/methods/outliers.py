"""Readings that a filter's own covariance makes unbelievable.

The Tobit and IMM filters weigh a reading by its likelihood, which underflows long before the number
itself is too large to compute with (`overload.py`). They keep such a reading out.
"""

import math

from synth.arrays import Floats
from synth.jit import kernel
from synth.methods.gaussian import Scratch, dot, spread

ABSURD = 1e6
"""In standard deviations."""


@kernel
def is_absurd(
    x: Floats, P: Floats, Q: Floats, c: Floats, noise: float, low: float, high: float, work: Scratch
) -> bool:
    """Whether all from `low` to `high` is absurdly far from the prediction c x, and from zero too.

    The second test, against one step's noise, lets ordinary readings bring back a filter that has strayed.
    """
    remote = max(low, -high) > ABSURD * math.sqrt(spread(Q, c, noise, work))
    return remote and misses(x, P, c, noise, low, high, ABSURD, work)


@kernel
def misses(
    x: Floats, P: Floats, c: Floats, noise: float, low: float, high: float, deviations: float, work: Scratch
) -> bool:
    """Whether all from `low` to `high` is more than so many standard deviations from the prediction."""
    mean = dot(c, x)
    return max(low - mean, mean - high) > deviations * math.sqrt(spread(P, c, noise, work))
