"""The gains of a filter that does not know its first state, until they have become the constant ones."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, Integers
from synth.methods.attack_robust.filters import start_system
from synth.methods.attack_robust.parameters import Filter
from synth.methods.start.gains import lessons


class Schedule(NamedTuple):
    W: Floats
    """By age: whitens the residual again."""
    G: Floats
    """By age: row i moves the state per unit of residual i."""
    learning: int
    age: Integers
    """For each run, the corrections since its start."""


class Course:
    """Computes the schedule as far as it is needed. It is empty from a known start."""

    def __init__(self, parts: Filter | None, runs: int) -> None:
        learning, p1, n1, self._lessons = 0, 0, 0, None
        if parts and parts.U0 is not None:
            learning, p1, n1 = parts.learning or 0, len(parts.W), len(parts.x0)
            self._lessons = lessons(parts.U0, *start_system(parts))
        ages = np.zeros(runs, dtype=np.int64)
        self._schedule = Schedule(np.zeros((0, p1, p1)), np.zeros((0, p1, n1)), learning, ages)

    def up_to(self, steps: int) -> Schedule:
        known = self._schedule
        if self._lessons and steps > len(known.W):
            more = list(islice(self._lessons, max(steps - len(known.W), len(known.W))))
            W, G = np.array([*known.W, *(it.W for it in more)]), np.array([*known.G, *(it.G for it in more)])
            self._schedule = known._replace(W=W, G=G) if more else known
            self._lessons = self._lessons if more else None
        return self._schedule
