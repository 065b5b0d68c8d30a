"""95% confidence intervals for figures pooled over independent runs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri, stdtrit

from synth.arrays import Record

TAIL = 0.025


class Estimate(Record):
    value: float
    low: float | None
    high: float | None
    """The interval's ends; None where one run cannot give them."""

    def root(self) -> "Estimate":
        low, high = (None if end is None else math.sqrt(end) for end in (self.low, self.high))
        return Estimate(value=math.sqrt(self.value), low=low, high=high)


@dataclass(frozen=True)
class Ratio:
    """sum(a) / sum(b), where each run gives one a and one b. Samples within a run may be correlated."""

    runs: int = 0
    a: float = 0.0
    b: float = 0.0
    aa: float = 0.0
    ab: float = 0.0
    bb: float = 0.0
    eventful: float = 0.0
    """The runs with a above zero."""
    incomplete: float = 0.0
    """The runs with a below b."""

    @staticmethod
    def of(numerators: ArrayLike, denominators: ArrayLike = 1) -> "Ratio":
        """Runs with a zero denominator are left out."""
        a, b = np.broadcast_arrays(np.asarray(numerators, dtype=float), np.asarray(denominators, dtype=float))
        a, b = a[b > 0], b[b > 0]
        return Ratio(len(a), *(float(terms.sum()) for terms in (a, b, a * a, a * b, b * b, a > 0, a < b)))

    def __add__(self, other: "Ratio") -> "Ratio":
        return Ratio(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def _variance(self) -> float:
        value = self.a / self.b
        scatter = max(self.aa - 2 * value * self.ab + value**2 * self.bb, 0.0)
        return scatter / self.b**2 * self.runs / (self.runs - 1)

    def mean(self) -> Estimate | None:
        """Student's interval, for a quantity that cannot be negative."""
        if not self.runs or not math.isfinite(self.aa):
            return None
        value = self.a / self.b
        if self.runs == 1:
            return Estimate(value=value, low=None, high=None)
        half = stdtrit(self.runs - 1, 1 - TAIL) * math.sqrt(self._variance())
        return Estimate(value=value, low=max(value - half, 0.0), high=value + half)

    def proportion(self) -> Estimate | None:
        """Clopper and Pearson's interval at the effective sample size of Korn and Graubard.

        Only runs with an event show how events cluster, so those give the degrees of freedom.
        Without any, each run counts as one trial.
        """
        if not self.runs:
            return None
        value, trials = self.a / self.b, float(self.runs)
        if 0 < value < 1 and 1 < self.runs < self.b:
            freedom = max(min(self.eventful, self.incomplete) - 1, 1)
            small_sample = (ndtri(1 - TAIL) / stdtrit(freedom, 1 - TAIL)) ** 2
            trials = value * (1 - value) / max(self._variance(), 1e-300) * small_sample
            trials = min(max(trials, self.runs), self.b)
        events = value * trials
        low = betaincinv(events, trials - events + 1, TAIL) if value > 0 else 0.0
        high = betaincinv(events + 1, trials - events, 1 - TAIL) if value < 1 else 1.0
        return Estimate(value=value, low=low, high=high)
