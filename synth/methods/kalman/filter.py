"""The detector's memory, and the blocks of steps that pass through it."""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.case import Case, Model
from synth.methods import gaussian
from synth.methods.evaluation.statistics import prepare
from synth.methods.kalman import isolation
from synth.methods.kalman.gains import empty_gains, spare
from synth.methods.kalman.memory import Options, Results, Room, State
from synth.methods.kalman.moments import Moments, is_constant
from synth.methods.kalman.settings import Parameters, output_order, settings_of
from synth.methods.kalman.step import advance
from synth.network.messages import Evidence, Known
from synth.numerics.modes import spectral_radius


def inflation(model: Model) -> float:
    """Left alone, an unstable mode's error grows as fast as its deviation, and a frozen alarm never ends.

    This factor on the covariance lets the deviation catch up.
    """
    return max(spectral_radius(model.A), 1.0) ** 2


@dataclass(frozen=True)
class Outcome:
    evidence: Evidence
    blind: Flags
    """The test had no reading to go on."""
    isolated: Integers
    prediction: Floats
    """The state as predicted before each reading."""


class Filter:
    """Several runs of the detector, from step 0."""

    def __init__(self, case: Case, parameters: Parameters, runs: int, *, isolate: bool = False) -> None:
        model, settings = case.model, settings_of(case)
        (p, n), faults = model.C.shape, len(model.faults)
        self._order, fused = output_order(case)
        self._moments = Moments(case, parameters)
        self._options = Options(
            fused=fused,
            tested=fused if settings.watch else 0,
            freeze=settings.freeze,
            inflation=inflation(model),
            published=settings.published,
            constant=is_constant(case),
            steady=is_constant(case) and np.array_equal(parameters.P0, parameters.H),
            levels=parameters.threshold.levels if parameters.threshold else np.zeros(1),
            negligible=1e-15 * np.diag(parameters.P0),
            x0=model.x0.copy(),
            P0=parameters.P0.copy(),
        )
        self.x = np.tile(model.x0, (runs, 1))
        own = np.zeros((runs, n, n)), np.zeros(runs, dtype=bool)
        self._state = State(self.x, parameters.P0.copy(), np.zeros(1, dtype=bool), empty_gains(n, p), *own)
        arrays = map(np.zeros, (p, p, p, (p, n), (p, faults)))
        self._room = Room(empty_gains(n, p), spare(n, p), gaussian.scratch(n, p), *arrays)
        self._test = prepare(settings, runs, n, p, faults)
        self._suspects = isolation.suspects(case, parameters.L, runs, wanted=isolate)
        self._only_fault = 0 if faults == 1 else -1

    def advance(self, y: Floats, known: Known, alarms: Flags | None = None) -> Outcome:
        """The next block. Given `alarms` take the place of its own in freezing and isolation."""
        shape, reordered = y.shape[:2], self._order != sorted(self._order)
        results = Results(
            residual=np.empty(y.shape),
            statistic=np.empty(shape),
            threshold=np.empty(shape),
            exceeded=np.empty(shape, dtype=bool),
            blind=np.empty(shape, dtype=bool),
            isolated=np.full(shape, self._only_fault),
            prediction=np.empty((*shape, self.x.shape[1])),
        )
        y = np.ascontiguousarray(y[..., self._order] if reordered else y, dtype=float)
        given = np.zeros((0, 0), dtype=bool) if alarms is None else np.ascontiguousarray(alarms)
        memory = (self._options, self._state, *self._test, self._suspects, self._room)
        for first, plant, u in self._moments.stretches(known):
            advance(plant, y, u, known.start, first, given, *memory, results)
        residual = results.residual[..., np.argsort(self._order)] if reordered else results.residual
        evidence = Evidence(residual, results.statistic, results.threshold, results.exceeded)
        return Outcome(evidence, results.blind, results.isolated, results.prediction)
