"""Offsets, parameters and noise levels that make a log most likely, by Fisher scoring.

Both kinds of unknown lead to a linear least-squares problem with rows for each sample. Solving it
once more without some samples gives the fit that has not seen them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.errors import InputError, SynthError
from synth.logs.calibration import unknowns
from synth.logs.calibration.innovations import Innovations, innovations
from synth.logs.calibration.unknowns import COMMON_LEVEL
from synth.logs.recording import Recording
from synth.numerics.modes import state_sizes
from synth.simulation.validation import Progress, silently

FEWEST_READINGS = 30
_ITERATIONS = 25
_WORK = 5e9
"""Multiplications to spend, which is some seconds."""
_FEWEST_STEPS, _MOST_STEPS = 1000, 50_000
_RESOLUTION = 1e-8
"""With less noise than this share of the signals, as in a simulated log, rounding rules the filter."""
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
        triangle = _triangle(np.column_stack([matrix / unit, target]))
        solved = lsq_linear(triangle[:, :-1], triangle[:, -1], (self.lowest * unit, np.inf), "bvls")
        return np.asarray(solved.x / unit)


class Fit:
    """A case fitted to the first `steps` steps of a log."""

    def __init__(self, case: Case, log: Recording, progress: Progress = silently) -> None:
        self._progress = progress
        self._watched, self._window = _watched(case)
        self._case, self._levels = unknowns.free_noise(case, log)
        self._bare = self._case.replace({"scenario": [], "detector": None})
        self._values = unknowns.free_values(case, log)
        if self._levels and self._affordable_steps() < _FEWEST_STEPS:
            self._levels = [COMMON_LEVEL]
        self._log = log.head(int(np.clip(self._affordable_steps(), _FEWEST_STEPS, _MOST_STEPS)))
        self.steps = len(self._log)
        check_readings(self._log, case.model.outputs)
        sizes = unknowns.output_sizes(case, self._log)[0]
        self._start = 3 * state_sizes(case.model.A, case.model.C, sizes)
        self._finest = (_RESOLUTION * sizes.min()) ** 2
        if len(self._watched) == len(case.model.outputs):
            self._start = np.sqrt(np.diag(case.model.P0)) + case.model.x0_bound
        self._rounding = unknowns.rounding_variances(case, self._log)
        with np.errstate(all="ignore"):
            self._optimise()

    def case(self, without: slice | None = None) -> Case:
        """The fitted case; or the one fitted without some steps."""
        guess = self._guess
        if without:
            used = np.ones(self.steps, dtype=bool)
            used[without.start : without.stop + self._window - 1] = False
            values, levels = (problem.step(used) for problem in self._problems)
            guess = guess.moved(values, levels)
        plant = self._case.tables.plant
        reach = np.maximum(plant.x0_bound, 2 * self._found.reach[: len(plant.A)])  # type: ignore[arg-type]
        changes = self._changes(guess) | {"plant.x0_bound": reach.tolist()}
        if self._levels not in ([], [COMMON_LEVEL]) and "noise.R" not in self._case.varying:
            # Likelihood often prefers no measurement noise at all, which no sensor has.
            R = np.array(changes["noise.R"])
            changes["noise.R"] = (R + np.diag(np.maximum(self._rounding - np.diag(R), 0))).tolist()
        return self._case.replace(changes)

    @property
    def _first(self) -> Floats:
        return np.array([value.start for value in self._values])

    @property
    def _spreads(self) -> Floats:
        return np.array([value.spread for value in self._values])

    def _affordable_steps(self) -> float:
        p, n = self._case.model.C.shape
        passes = 10 * (len(self._values) + len(self._levels) + 2)
        return _WORK / passes / (2 * n**3 + 4 * p * n * (n + p) + p**3 + 100)

    def _changes(self, guess: Guess) -> dict[str, object]:
        changes = unknowns.scaled_noise(self._case, self._levels, guess.factors)
        return changes | unknowns.set_values(self._case, self._values, guess.values)

    def _innovations(self, guess: Guess, *, slopes: bool = False) -> Innovations:
        case = self._bare.replace(self._changes(guess))
        return innovations(case, self._log, self._start, self._watched, slopes=slopes)

    def _optimise(self) -> None:
        self._guess = Guess(self._first, np.ones(len(self._levels)))
        self._found = self._innovations(self._guess)
        for _ in range(3 if self._levels else 0):
            self._rescale()
        self._leave_open_offsets()
        for iteration in range(_ITERATIONS):
            self._progress("Fitting offsets and noise", 1 - 0.7**iteration)
            gain = self._search(self._linear_in_values().step(), 0.0, self._misfit(self._found.variance))
            gain += self._search(0.0, self._linear_in_levels().step(), _deviance)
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
        factor = max(factor, self._finest / np.nanmedian(np.fmax.reduce(self._found.variance, axis=1)))
        self._guess = replace(self._guess, factors=self._guess.factors * factor)
        self._found = self._innovations(self._guess)

    def _leave_open_offsets(self) -> None:
        """Keep as written the offsets that the log says little about, such as that of an integrator."""
        slopes = self._linear_in_values().slopes * self._spreads
        root = _triangle(np.vstack([np.concatenate(slopes), np.eye(len(self._values))]))
        kept = list(range(len(self._values)))
        while offsets := [i for i in kept if self._values[i].index is not None]:
            doubt = dict(zip(kept, np.linalg.norm(np.linalg.pinv(root[:, kept]), axis=1), strict=True))
            worst = max(offsets, key=doubt.__getitem__)
            if doubt[worst] < 0.6:
                break
            kept.remove(worst)
        self._values = [self._values[i] for i in kept]
        self._guess = replace(self._guess, values=self._first)

    def _search(self, values: Floats | float, levels: Floats | float, cost: Cost) -> float:
        """Take as much of a step as lowers the cost, and return by how much it did."""
        for share in (1.0, 0.5, 0.1, 0.01):
            guess = self._guess.moved(share * values, share * levels)
            try:
                found = self._innovations(guess)
            except SynthError:
                continue
            gain = cost(self._guess, self._found) - cost(guess, found)
            as_many = np.array_equal(np.isfinite(found.error), np.isfinite(self._found.error))
            if gain >= 0 and as_many and np.isfinite(found.reach).all():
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
        guess = self._guess
        found = self._innovations(guess, slopes=True)
        deviation, slopes = np.sqrt(found.variance), np.empty((*found.error.shape, len(self._values)))
        for i, value in enumerate(self._values):
            if value.index is None:
                nudge = np.eye(len(self._values))[i] * 1e-7 * value.spread
                slope = (self._innovations(guess.moved(nudge, 0.0)).error - found.error) / nudge[i]
            else:
                slope = found.slopes[:, :, value.index + (value.key == "plant.u0") * found.error.shape[1]]
            slopes[:, :, i] = self._smoothed(-slope / deviation)
        target, free = self._smoothed(found.error / deviation), np.full(len(self._values), -np.inf)
        return _Linear(slopes, target, 1 / self._spreads, self._first - guess.values, free)

    def _linear_in_levels(self) -> _Linear:
        """In the relative change of each variance."""
        guess, found, nudge = self._guess, self._found, 1e-2
        deviation, (steps, p) = np.sqrt(found.variance), found.error.shape
        slopes, z = np.empty((steps, 2 * p, len(self._levels))), found.error / deviation
        for i, change in enumerate(np.eye(len(self._levels))):
            moved = self._innovations(guess.moved(0.0, nudge * change))
            in_error, in_variance = (
                (found.error - moved.error) / deviation,
                moved.variance / found.variance - 1,
            )
            slopes[:, :, i] = np.nan_to_num(np.hstack([in_error, in_variance / math.sqrt(2)])) / nudge
        target = np.nan_to_num(np.hstack([z, (z**2 - 1) / math.sqrt(2)]))
        size = np.sqrt(np.sum(slopes**2, axis=(0, 1)))
        lowest = np.clip(_LEAST_SHARE * math.sqrt(self.steps) / size - 1, -0.9, 0)
        # With this damping, sources that the log cannot tell apart keep their proportions.
        return _Linear(
            slopes, target, 2e-2 * np.sqrt(size * size.max(initial=0)) + 1e-9, np.zeros_like(size), lowest
        )


def _watched(case: Case) -> tuple[tuple[str, ...], int]:
    """The outputs that the detector keeps out of its update, and the samples over which it averages them.

    No update whitens such a residual, so it is fitted as it is tested.
    """
    settings: Any = case.tables.detector
    watched = tuple(name for name in case.model.outputs if name in getattr(settings, "watch", ()))
    return watched, settings.span if watched and settings.evaluation == "score" else 1


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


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
