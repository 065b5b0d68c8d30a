"""The synthesis of one scalar residual for one specification.

The parity relations of the least sufficient degree are combined into one, which is a system of that
order with a single output. The residual is the error of its observer.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from synth.analysis.patterns import Pattern, as_row, listed
from synth.analysis.relations import HIGHEST_DEGREE, Relations
from synth.arrays import Floats
from synth.case import Case
from synth.errors import Infeasible
from synth.methods.residual_bank.direction import best_direction
from synth.methods.residual_bank.nuisance import nuisance
from synth.methods.residual_bank.observer import (
    generator,
    output_normal,
    placed_observer,
    polished,
    repeated,
    whitening_observer,
)
from synth.methods.residual_bank.requirements import Task
from synth.methods.residuals import Generator
from synth.numerics.lyapunov import gramian
from synth.numerics.norms import System

_SHORT = 2
_ANGLES = np.unique(np.r_[np.geomspace(1e-5, np.pi, 80), np.linspace(0, np.pi, 32)])


@dataclass(frozen=True, eq=False)
class Residual:
    pattern: Pattern
    generator: Generator
    steady: Floats
    """For each fault the gain at zero frequency, over the RMS from what is attenuated; or 0."""
    peak: Floats
    """The same at the best frequency."""
    noiseless: bool
    """Nothing that the bank attenuates reaches it."""

    @property
    def sensitivity(self) -> Floats:
        """For each fault that it sees: at zero frequency, if it can be seen there."""
        return np.where(self.steady > 0, self.steady, self.peak)[self.peak > 0]


def response(of: Generator, entry: Floats) -> System:
    """From signals that enter the plant through [B; D] to the residuals."""
    n = len(entry) - of.V.shape[1]
    to_error, direct = of.entry(entry[:n], entry[n:])
    return System(of.F, to_error, of.N, direct)


class Designer:
    def __init__(self, case: Case, task: Task, least_sensitivity: float) -> None:
        self._model, self._task, self._share = case.model, task, least_sensitivity
        self.noise = nuisance(case, task.decoupled)
        self._units = units = task.test.relations(()).units
        # A faint noise on every equation stands for rounding, and ranks the residuals that have no other.
        sizes = np.linalg.norm(units.row_factors[:, None] * self.noise, axis=0)
        floor = max(1e-2 * sizes.min(), 1e-7 * sizes.max()) if len(sizes) else 1.0
        self._padded_noise = np.hstack([self.noise, np.diag(floor / units.row_factors)])
        modes = np.abs(np.linalg.eigvals(case.model.A))
        self._slowest = float(np.clip(modes[modes < 1 - 1e-7].max(initial=0) ** 0.25, 0.99, 1 - 1e-6))
        self._plain_poles = np.array([1 - np.clip(2 * units.rate, 0.05, 0.5)])

    def design(self, pattern: Pattern) -> Residual:
        """Of the least order that keeps its share of the sensitivity which higher orders reach."""
        found = list(self._of_each_order(pattern))
        if not found:
            raise self._refusal(pattern)
        best = np.max([residual.sensitivity for residual in found], axis=0)
        shares = np.array([(residual.sensitivity / best).min() for residual in found])
        return found[int(np.argmax(shares >= self._share * shares.max()))]

    def _of_each_order(self, pattern: Pattern) -> Iterator[Residual]:
        relations, faults = self._task.test.relations(pattern.ignored), self._task.plant.faults
        highest = None
        for degree in relations.sufficient_degrees(faults, pattern.seen, pattern.steady):
            with suppress(Infeasible):
                yield self._finished(self._of_degree(relations, degree, pattern), pattern)
                highest = degree
        # A single long relation can be far noisier than a filter of them all.
        long = relations.count > 1 and relations.degrees[-1] > _SHORT
        if self._task.poles is None and (long or highest != relations.degrees[-1]):
            with suppress(Infeasible):
                yield self._finished(self._of_full_order(relations, pattern), pattern)

    def _of_degree(self, relations: Relations, degree: int, pattern: Pattern) -> Generator:
        """The best combination depends on the poles, and the optimal poles on it. Two rounds settle that."""
        basis, given = relations.parity(degree), self._task.poles
        z = np.exp(1j * _ANGLES)
        powers = ((z - 1) / self._units.rate)[:, None] ** np.arange(degree + 1)
        values = np.einsum("ai,bir->abr", powers, basis) @ relations.weighted_rows
        poles: np.ndarray = repeated(self._plain_poles if given is None else given, degree)
        for _ in range(2 if given is None and len(basis) > 1 else 1):
            filtered = values / np.prod(z[:, None] - poles, axis=1)[:, None, None]
            weights = self._direction(
                filtered @ self._padded_noise, filtered @ self._task.plant.faults, pattern
            )
            single = relations.spanned_by(np.tensordot(weights, basis, 1))
            if single.count != 1:
                raise Infeasible("the relation is lost to rounding")
            result = self._observer(single)
            poles = np.linalg.eigvals(result.F)
        return result

    def _observer(self, single: Relations) -> Generator:
        if self._task.poles is not None:
            return placed_observer(single, self._task.poles, self._model)
        if np.abs(single.entering(self.noise)).max(initial=0) <= self._units.tolerance:
            return placed_observer(single, self._plain_poles, self._model)
        return output_normal(whitening_observer(single, self.noise, self._slowest, self._model), self._model)

    def _of_full_order(self, relations: Relations, pattern: Pattern) -> Generator:
        """One combination of the innovations of a Kalman filter, which needs no polynomials."""
        g = whitening_observer(relations, self._padded_noise, self._slowest, self._model)
        to_noise, to_faults = (
            response(g, entry).response(_ANGLES) for entry in (self._padded_noise, self._task.plant.faults)
        )
        weights = self._direction(to_noise, to_faults, pattern)[None]
        return output_normal(generator(g.F, g.T, g.L, weights @ g.V, weights @ g.N, self._model), self._model)

    @staticmethod
    def _direction(to_noise: np.ndarray, to_faults: np.ndarray, pattern: Pattern) -> Floats:
        if to_noise.shape[1] == 1:
            return np.ones(1)
        seen = sorted(pattern.seen)
        return best_direction(to_noise, to_faults[..., seen], _ANGLES, [it in pattern.steady for it in seen])

    def _finished(self, g: Generator, pattern: Pattern) -> Residual:
        """Polished, checked, and scaled to an RMS of 1 from the noise."""
        plant, n = self._task.plant, len(self._model.A)
        ignored = np.hstack([plant.disturbances, np.delete(plant.faults, sorted(pattern.seen), axis=1)])
        factors = self._units.row_factors
        update = polished(np.hstack([g.T, -g.L]), ignored, factors)
        V = polished(g.V, ignored[n:], factors[n:])
        g = generator(g.F, update[:, :n], -update[:, n:], V, g.N, self._model)
        rows = np.block([[update], [np.zeros((1, n)), V]])
        leaks = np.abs(rows @ ignored) > 5e-10 * np.abs(rows) @ np.abs(ignored)
        if leaks.any() or not self._tracks(g, rows):
            raise Infeasible("the residual is lost to rounding")
        noise = response(g, self._padded_noise)
        rms = np.sqrt(
            (noise.C @ gramian(noise.A, noise.B @ noise.B.T) @ noise.C.T + noise.D @ noise.D.T).item()
        )
        g = generator(g.F, g.T / rms, g.L / rms, g.V / rms, g.N, self._model)
        gains = np.abs(response(g, plant.faults).response(_ANGLES))[:, 0]
        if not gains.max(axis=0)[sorted(pattern.seen)].all():
            raise Infeasible("a response is lost to rounding")
        lasting, seen = (np.array(as_row(it, plant.fault_count)) for it in (pattern.steady, pattern.seen))
        return Residual(pattern, g, gains[0] * lasting, gains.max(axis=0) * seen, self._escapes_noise(rows))

    def _escapes_noise(self, rows: Floats) -> bool:
        factors = self._units.row_factors
        sizes = np.outer(
            np.linalg.norm(rows / factors, axis=1), np.linalg.norm(self.noise.T * factors, axis=1)
        )
        return bool((np.abs(rows @ self.noise) <= self._units.tolerance * sizes).all())

    def _tracks(self, g: Generator, rows: Floats) -> bool:
        """Whether the Luenberger conditions hold, in the units in which the relations were found."""
        n, units = len(self._model.A), self._units
        on_state = np.vstack([g.F - np.eye(len(g.F)), g.N]) @ g.T / (units.rate * units.row_factors[:n])
        on_plant = rows / units.row_factors @ units.pencil
        size = np.linalg.norm(rows / units.row_factors, axis=1) + np.linalg.norm(on_state, axis=1)
        return bool((np.linalg.norm(on_plant - on_state, axis=1) <= 1e-7 * size).all())

    def _refusal(self, pattern: Pattern) -> Infeasible:
        which = f"the residual for {listed(pattern.seen, self._model.faults)}"
        if self._task.poles is not None:
            return Infeasible(
                f"rounding errors swamp {which} with these poles",
                key="detector.poles",
                remedy="Remove the key to get the optimal poles. Poles can be placed up to order "
                f"{HIGHEST_DEGREE}, and best near the plant's own.",
            )
        remedy = "Reduce the model's order, or decouple fewer disturbances with detector.decouple."
        return Infeasible(f"rounding errors swamp {which}", key="plant.A", remedy=remedy)
