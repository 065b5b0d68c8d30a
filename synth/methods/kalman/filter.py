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
from synth.methods.start.prior import FADED, limits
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
    """The test had no reading to go on, or they were spent on learning the start."""
    isolated: Integers
    prediction: Floats
    """The state as predicted before each reading."""


def _first_state(x: Floats, options: Options, p: int, *, uncertain: bool) -> State:
    runs, n = x.shape
    followed = n if uncertain else 0

    def rows(shared: Floats) -> Floats:
        stack = np.zeros((runs + 1, *shared.shape))
        stack[-1] = shared
        return stack

    return State(
        x=x,
        age=np.zeros(runs, dtype=np.int64),
        apart=np.zeros(runs, dtype=bool),
        settled=np.zeros(1, dtype=bool),
        common=empty_gains(n, p),
        P=rows(options.P0),
        U=rows(options.U0),
        learning=np.full(runs + 1, options.U0.any()),
        mean=rows(options.x0[:followed]),
        covariance=rows(options.P0[:followed, :followed]),
    )


class Filter:
    """Several runs of the detector, from step 0."""

    def __init__(self, case: Case, parameters: Parameters, runs: int, *, isolate: bool = False) -> None:
        model, settings = case.model, settings_of(case)
        (p, n), faults = model.C.shape, len(model.faults)
        self._order, fused = output_order(case)
        self._moments = Moments(case, parameters)
        U0 = np.zeros((0, 0)) if parameters.U0 is None else parameters.U0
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
            U0=U0.copy(),
            faded=limits(U0, FADED),
            rehearsal=(parameters.startup or 0) if case.tables.uncertainty else 0,
        )
        self.x = np.tile(model.x0, (runs, 1))
        self._state = _first_state(self.x, self._options, p, uncertain=bool(case.tables.uncertainty))
        arrays = map(np.zeros, (p, p, p, (p, n), (p, faults), n, (n, n), (p, p)))
        self._room = Room(empty_gains(n, p), spare(n, p), gaussian.scratch(n, p), *arrays)
        self._test = prepare(settings, runs, n, p, faults)
        self._suspects = isolation.suspects(case, parameters.L, runs, wanted=isolate)
        self._only_fault = 0 if faults == 1 else -1
        self._steps = 0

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
        self._step(y, known, given, results)
        self._steps += known.steps
        residual = results.residual[..., np.argsort(self._order)] if reordered else results.residual
        evidence = Evidence(residual, results.statistic, results.threshold, results.exceeded)
        return Outcome(evidence, results.blind, results.isolated, results.prediction)

    def _step(self, y: Floats, known: Known, alarms: Flags, results: Results) -> None:
        memory = (self._options, self._state, *self._test, self._suspects, self._room)
        for first, plant, u in self._moments.stretches(known):
            advance(plant, y, u, self._steps, first, alarms, *memory, results)
