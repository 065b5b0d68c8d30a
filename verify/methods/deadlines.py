"""The claim that a fault of the stated size raises the alarm in time, for any method that can bound it."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ..claims import Claim
from ..decisions import Decision
from ..origin import watches_applied_input
from ..reading import Part

Floats = NDArray[np.floating]

_MOST_PERSISTENCE = 10**9
_IN_A_LOOP = (
    "How far the signals move in the loop was taken from simulating it, and is not checked. "
    "A fault is certain to be found only within the ranges that its claim states."
)
_COUNTING_TURNS = (
    "The detector starts afresh whenever a wrapping output is 16 turns from zero. "
    "A fault is not certain to be found in time if that happens meanwhile."
)


@dataclass(frozen=True)
class Deadline:
    """What `[fault] size` and `within` ask for."""

    names: tuple[str, ...]
    sizes: list[float]
    within: float | None
    dt: float
    persistence: int
    latency: int
    wrapping: list[float]
    """For each fault, the size at which it moves an output by half its period."""
    assumed: tuple[str, ...]

    @staticmethod
    def of(case: Part) -> "Deadline | None":
        fault = case.optional("fault")
        if fault is None or "size" not in fault:
            return None
        names, channel = fault.names("names"), case["channel"]
        halves = half_periods(case["plant"])
        direct = fault.matrix("D", len(halves), len(names)).floats()
        assumed = {_IN_A_LOOP: watches_applied_input(case), _COUNTING_TURNS: min(halves) < math.inf}
        return Deadline(
            names,
            [abs(float(size)) for size in fault.vector("size", len(names)).entries()],
            float(fault.number("within")) if "within" in fault else None,
            float(case["plant"].number("dt")),
            case["detector"].integer("persistence", 1, _MOST_PERSISTENCE),
            channel.integer("latency") if "latency" in channel else 0,
            [
                min((half / abs(d) for half, d in zip(halves, column, strict=True) if d), default=math.inf)
                for column in direct.T
            ],
            tuple(statement for statement, applies in assumed.items() if applies),
        )

    @property
    def lags(self) -> float:
        """How many samples after the onset's the test may take."""
        if self.within is None:
            return math.inf
        return math.floor(Fraction(self.within) / Fraction(self.dt) + Fraction(1, 10**9)) - self.latency

    def alarmed_by(self, over: Floats) -> Floats:
        """From the size that is over some threshold at each lag, that which has alarmed by each lag."""
        lasting, span = over, 1
        while span < self.persistence:
            step = min(span, self.persistence - span)
            earlier = np.concatenate([np.full(min(step, len(over)), np.inf), lasting[:-step]])
            lasting, span = np.maximum(lasting, earlier), span + step
        return np.minimum.accumulate(lasting)

    def decide(self, fault: int, alarmed_by: Floats, method: str, start_up: int = 0) -> Decision:
        """A size must be above the entry of `alarmed_by`. `start_up` samples must fit the deadline too."""
        size, last = self.sizes[fault], int(min(self.lags, len(alarmed_by) - 1))
        least = alarmed_by[last] if last >= 0 and start_up <= self.lags else math.inf
        if size >= self.wrapping[fault]:
            detail = f"From {self.wrapping[fault]:g} on, it moves an output by half its period or more."
            return Decision("refuted", method, detail=detail)
        if size > least:
            taken = self._seconds(int(np.argmax(alarmed_by < size)))
            return Decision("proved", method, 1 - least / size, f"It takes at most {taken:g} s.")
        offers = []
        if least < math.inf and self.within is not None:
            offers.append(f"{_rounded_up(least):g} within {self.within:g} s")
        best = size if size > alarmed_by[-1] else _rounded_up(alarmed_by[-1])
        if best < math.inf and not (offers and best == _rounded_up(least)):
            lag = max(int(np.argmax(alarmed_by < best)), start_up)
            offers.append(f"{best:g} within {self._seconds(lag):g} s")
        detail = f"What can be promised is {', or '.join(offers)}." if offers else "No size can be promised."
        return Decision("refuted", method, detail=detail)

    def claim(self, fault: int, decision: Decision, condition: str = "") -> Claim:
        name, time = self.names[fault], "" if self.within is None else f" within {self.within:g} s"
        more = "or more" + (f" but below {self.wrapping[fault]:g}" if self.wrapping[fault] < math.inf else "")
        return decision.claim(
            f"fault {name} found in time",
            f"A constant {name} of {self.sizes[fault]:g} {more}, of either sign, raises the alarm{time}"
            f"{' of its onset' if time else ''}{', ' if condition else ''}{condition}.",
        )

    def _seconds(self, lag: int) -> float:
        return (lag + self.latency) * self.dt


def half_periods(plant: Part) -> list[float]:
    """For each output; inf if it does not wrap."""
    periods = plant.optional("period")
    return [
        float(periods.number(name)) / 2 if periods and name in periods else math.inf
        for name in plant.names("outputs")
    ]


def _rounded_up(value: float) -> float:
    """The next number of three digits."""
    if not 0 < value < math.inf:
        return value
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{(math.floor(value / step) + 1) * step:.3g}")
