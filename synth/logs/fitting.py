"""Offsets, parameters and noise levels that make a log most likely, by Fisher scoring.

Both kinds of unknown lead to a linear least-squares problem with rows for each sample. Solving it
once more without some samples gives the fit that has not seen them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.case.signals import Calibrate
from synth.errors import InputError, SynthError
from synth.logs import unknowns
from synth.logs.innovations import Innovations, innovations, state_sizes
from synth.logs.recording import Recording
from synth.logs.unknowns import COMMON_LEVEL

FEWEST_READINGS = 30
_ITERATIONS = 25
_WORK = 5e9
"""Multiplications to spend, which is some seconds."""
_FEWEST_STEPS, _MOST_STEPS = 1000, 50_000
_LEAST_SHARE = 1e-3
"""A noise that has less than this share in the innovations is not lowered further."""


@dataclass(frozen=True)
class Guess:
    values: Floats
    factors: Floats

    def moved(self, values: Floats | float, levels: Floats | float) -> "Guess":
        """Values move by an amount, and noise levels by a share of themselves."""
        return Guess(self.values + values, self.factors * (1 + levels))


Cost = Callable[[Guess, Innovations], float]


@dataclass(frozen=True)
class _Linear:
    """The step s that minimises |target - slopes s|^2 + |damping (s - towards)|^2, with s >= lowest."""

    slopes: Floats
    """(steps, rows for each step, unknowns)."""
    target: Floats
    damping: Floats
    towards: Floats
    lowest: Floats

    def step(self, used: Flags | slice = slice(None)) -> Floats:
        from scipy.optimize import lsq_linear

        if not len(self.damping):
            return self.damping
        matrix = np.vstack([self.slopes[used].reshape(-1, len(self.damping)), np.diag(self.damping)])
        target = np.append(self.target[used], self.damping * self.towards)
        unit = np.linalg.norm(matrix, axis=0)
        triangle = np.linalg.qr(np.column_stack([matrix / unit, target]), mode="r")
        solved = lsq_linear(triangle[:, :-1], triangle[:, -1], (self.lowest * unit, np.inf), "bvls")
        return np.asarray(solved.x / unit)


class Fit:
    """A case fitted to the first `steps` steps of a log."""

    def __init__(self, case: Case, log: Recording) -> None:
        tables, settings = case.tables, case.tables.detector
        self._watched = tuple(dict.fromkeys(getattr(settings, "watch", ())))
        # A residual that no update whitens is fitted as it is tested: on its mean over the window.
        self._window = getattr(settings, "span", 1) if self._watched and settings.evaluation == "score" else 1  # type: ignore[union-attr]
        in_proportion = "noise" in (tables.calibrate or Calibrate()).keep
        # An LQG gain stays as it is only if all noises change by one factor.
        in_proportion |= tables.controller is not None and tables.controller.kind == "lqg"
        if not (in_proportion and (case.model.noisy or case.model.bound.any())):
            case = case.replace(unknowns.missing_noise(case, log, 0.1))
        self._case, self._bare = case, case.replace({"scenario": [], "detector": None})
        self._values, self._levels = unknowns.free_values(case, log), unknowns.free_levels(case)
        if in_proportion or self._affordable_steps() < _FEWEST_STEPS:
            self._levels = [COMMON_LEVEL]
        self._log = log.head(int(np.clip(self._affordable_steps(), _FEWEST_STEPS, _MOST_STEPS)))
        self.steps = len(self._log)
        check_readings(self._log, case.model.outputs)
        self._start = 3 * state_sizes(case.model, unknowns.output_sizes(case, self._log)[0])
        if len(self._watched) == len(case.model.outputs):
            self._start = np.sqrt(np.diag(case.model.P0)) + case.model.x0_bound
        self._spreads = np.array([value.spread for value in self._values])
        self._first = np.array([value.start for value in self._values])
        with np.errstate(all="ignore"):
            self._optimise()

    def case(self, without: slice | None = None) -> Case:
        """The fitted case; or the one fitted without some steps."""
        guess = self._guess
        if without:
            used = np.ones(self.steps, dtype=bool)
            used[without.start : without.stop + self._window - 1] = False
            values, levels = (problem.step(used) for problem in self._problems)
            guess = guess.moved(values, np.minimum(levels, 10))
        plant = self._case.tables.plant
        reach = np.maximum(plant.x0_bound, 2 * self._found.reach[: len(plant.A)])  # type: ignore[arg-type]
        return self._case.replace(self._changes(guess) | {"plant.x0_bound": reach.tolist()})

    def _affordable_steps(self) -> float:
        p, n = self._case.model.C.shape
        passes = 10 * (len(self._values) + len(self._levels) + 2)
        return _WORK / passes / (2 * n**3 + 4 * p * n * (n + p) + p**3 + 100)

    def _changes(self, guess: Guess) -> dict[str, object]:
        changes = unknowns.scaled_noise(self._case, self._levels, guess.factors)
        return changes | unknowns.set_values(self._case, self._values, guess.values)

    def _innovations(self, guess: Guess) -> Innovations:
        return innovations(self._bare.replace(self._changes(guess)), self._log, self._start, self._watched)

    def _optimise(self) -> None:
        self._guess = Guess(self._first, np.ones(len(self._levels)))
        self._found = self._innovations(self._guess)
        for _ in range(3):
            self._rescale()
        for _ in range(_ITERATIONS):
            gain = self._search(self._linear_in_values().step(), 0.0, self._misfit(self._found.variance))
            gain += self._search(0.0, np.minimum(self._linear_in_levels().step(), 1e6), _deviance)
            if gain < 0.5 + 1e-4 * self.steps:
                break
        self._problems = self._linear_in_values(), self._linear_in_levels()

    def _rescale(self) -> None:
        """Give the innovations unit variance, so that the search starts in the right decade."""
        factor = _mean(self._found.error**2 / self._found.variance)
        if not 0 < factor < math.inf:
            problem = (
                "the model predicts this log exactly"
                if factor == 0
                else "the model's filter diverges on this log"
            )
            raise InputError(
                problem, remedy="Check that it is a recording of this plant, in the model's units."
            )
        self._guess = replace(self._guess, factors=self._guess.factors * factor)
        self._found = self._innovations(self._guess)

    def _search(self, values: Floats | float, levels: Floats | float, cost: Cost) -> float:
        """Take as much of a step as lowers the cost, and return by how much it did."""
        for share in (1.0, 0.5, 0.1, 0.01):
            guess = self._guess.moved(share * values, share * levels)
            try:
                found = self._innovations(guess)
            except SynthError:
                continue
            gain = cost(self._guess, self._found) - cost(guess, found)
            if gain >= 0 and np.array_equal(np.isfinite(found.error), np.isfinite(self._found.error)):
                self._guess, self._found = guess, found
                return gain
        return 0.0

    def _misfit(self, variance: Floats) -> Cost:
        def cost(guess: Guess, found: Innovations) -> float:
            prior = np.sum(((guess.values - self._first) / self._spreads) ** 2)
            return float(np.sum(self._smoothed(found.error / np.sqrt(variance)) ** 2) + prior)

        return cost

    def _smoothed(self, series: Floats) -> Floats:
        sums = np.cumsum(np.nan_to_num(series), axis=0)
        sums[self._window :] -= sums[: -self._window].copy()
        return np.asarray(sums / self._window)

    def _linear_in_values(self) -> _Linear:
        guess, found = self._guess, self._found
        deviation, slopes = np.sqrt(found.variance), np.empty((*found.error.shape, len(self._values)))
        for i, value in enumerate(self._values):
            nudge = (
                np.eye(len(self._values))[i] * 1e-7 * value.spread * (1e4 if value.index is not None else 1)
            )
            moved = self._innovations(guess.moved(nudge, 0.0))
            slopes[:, :, i] = self._smoothed((found.error - moved.error) / deviation) / nudge[i]
        target, free = self._smoothed(found.error / deviation), np.full(len(self._values), -np.inf)
        return _Linear(slopes, target, 1 / self._spreads, self._first - guess.values, free)

    def _linear_in_levels(self) -> _Linear:
        """In the relative change of each variance."""
        guess, found, nudge = self._guess, self._found, 1e-2
        deviation, columns = np.sqrt(found.variance), []
        for change in np.eye(len(self._levels)):
            moved = self._innovations(guess.moved(0.0, nudge * change))
            parts = (
                (found.error - moved.error) / deviation,
                (moved.variance / found.variance - 1) / math.sqrt(2),
            )
            columns.append(np.nan_to_num(np.hstack(parts)) / nudge)
        slopes, z = np.stack(columns, axis=-1), found.error / deviation
        target = np.nan_to_num(np.hstack([z, (z**2 - 1) / math.sqrt(2)]))
        size = np.sqrt(np.sum(slopes**2, axis=(0, 1)))
        lowest = np.clip(_LEAST_SHARE * math.sqrt(self.steps) / size - 1, -0.9, 0)
        return _Linear(slopes, target, 1e-2 * size + 1e-9, np.zeros_like(size), lowest)


def _mean(values: Floats) -> float:
    present = values[~np.isnan(values)]
    return float(present.mean()) if len(present) else math.nan


def _deviance(guess: Guess, found: Innovations) -> float:
    return float(np.nansum(found.error**2 / found.variance + np.log(found.variance)))


def check_readings(log: Recording, outputs: Sequence[str], least: int = FEWEST_READINGS) -> None:
    for name in outputs:
        if (readings := np.count_nonzero(~np.isnan(log.values[name]))) < least:
            problem = f"the log is too short: it has {readings} readings of {name!r} and needs {least}"
            raise InputError(problem, remedy="Record for longer.")
