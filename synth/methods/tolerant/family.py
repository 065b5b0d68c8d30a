"""All healthy plants at once: the sampled matrices, and what drives them unseen, as Taylor models."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from synth.arrays import Floats
from synth.case.model import written_matrices
from synth.methods.residuals.envelope import READING
from synth.methods.residuals.sums import covariance_root
from synth.methods.tolerant.unknowns import Unknowns
from synth.numerics.modes import spectral_radius
from synth.numerics.taylor import Space, Taylor, Unbounded, geometric_sum, space_of

LEVEL_DEGREE = 3
"""Levels are sums of many terms, and need fewer digits than a relation's coefficients."""
_SERIES_TERMS, _SHORT_STEP = 10, 1 / 8
_LEAST_HALVINGS, _MOST_HALVINGS, _FINEST_EVEN_HALVINGS = 3, 40, 4


@dataclass(frozen=True)
class Gain:
    """What each of [y; u] must be multiplied by to give the model's signal: middle, plus or minus radius."""

    middle: Floats
    radius: Floats

    @classmethod
    def of(cls, unknowns: Unknowns) -> "Gain":
        ends = np.vstack([1 / unknowns.box.sensor_gain, unknowns.box.input_gain])
        return cls(ends.mean(axis=1), np.ptp(ends, axis=1) / 2 * (1 + 1e-9))

    @property
    def error(self) -> Floats:
        """The largest distance from 1."""
        return np.asarray(np.abs(self.middle - 1) + self.radius)


class Family:
    """The plants of one sample, up to `lag` samples before the scheduling signal is read within `cell`."""

    def __init__(self, unknowns: Unknowns, cell: tuple[float, float] | None, degree: int, lag: int) -> None:
        self.unknowns, self.lag, self.gain = unknowns, lag, Gain.of(unknowns)
        self.space = space_of(unknowns.shared + unknowns.own, degree)
        self.coarse = space_of(self.space.variables, min(degree, LEVEL_DEGREE))
        self.written = unknowns.matrices(self.space, cell, lag)
        self.sampled, self.halvings = dict(self.written), 0
        self._continuous = unknowns.case.tables.plant.time == "continuous"
        if self._continuous:
            self._sample()
        self.power, self.bounded = cache(self._power), cache(self._bounded)

    def _sample(self) -> None:
        """The exponential's series over a short step, which is doubled up to the sample time."""
        A, dt = self.written["A"], self.unknowns.case.model.dt
        wanted = math.log2(max(spectral_radius(A.largest) * dt / _SHORT_STEP, 1))
        self.halvings = max(math.ceil(wanted), _LEAST_HALVINGS)
        if self.halvings > _MOST_HALVINGS:
            raise Unbounded
        self._step, one = dt / 2**self.halvings, np.eye(A.shape[0])
        X, series = A * self._step, self.space.constant(one)
        for k in range(_SERIES_TERMS, 1, -1):
            series = X @ series * (1 / k) + one
        self._growth = geometric_sum(X.largest)
        tail = np.linalg.matrix_power(X.largest, _SERIES_TERMS) @ self._growth
        series = series.plus_minus(tail / math.factorial(_SERIES_TERMS + 1))
        self._transitions, integral = [X @ series + one], series * self._step
        for _ in range(self.halvings):
            last = self._transitions[-1]
            integral = integral + last @ integral
            self._transitions.append(last @ last)
        self.sampled["A"] = self._transitions[-1]
        self.sampled |= {symbol: integral @ self.written[symbol] for symbol in ("B", "Bd", "Bf")}

    def _power(self, steps: int) -> Taylor:
        """Halving the exponent keeps the remainders from being multiplied at every step."""
        if steps == 1:
            return self.sampled["A"]
        return self.power(steps // 2) @ self.power(steps - steps // 2)

    def _within_sample(self, entry: Taylor) -> list[tuple[Taylor, float]]:
        """exp(A t) entry at points of the sample, and their weights in the trapezoid rule.

        Each has a remainder that covers the curve's distance from its chords, so that the rule
        bounds the integral of any convex function of the curve. Steps begin short, for the fast modes.
        """
        A, level, time = self.written["A"].moved(self.coarse), 0, 0
        transitions = [transition.moved(self.coarse) for transition in self._transitions]
        longest = max(self.halvings - _FINEST_EVEN_HALVINGS, 0)
        values, curvature, growth = [entry], A @ (A @ entry), self._growth
        errors, weights = [np.zeros(entry.shape)], [0.0]
        while time < 2**self.halvings:
            if level < longest and time == 4 * 2**level:
                growth, level = np.maximum(growth, growth @ transitions[level].largest), level + 1
            step = self._step * 2**level
            error = np.minimum(step**2 / 8 * growth @ curvature.largest, 2 * growth @ values[-1].largest)
            errors[-1:], weights[-1:] = (
                [np.maximum(errors[-1], error), error],
                [weights[-1] + step / 2, step / 2],
            )
            values.append(transitions[level] @ values[-1])
            curvature, time = transitions[level] @ curvature, time + 2**level
        return [(v.plus_minus(error), w) for v, error, w in zip(values, errors, weights, strict=True)]

    def _entering(self, state: list[Taylor], output: Taylor) -> Taylor:
        """Columns on [x+; y] for sources that act on the state, and others that act on the outputs."""
        (p, n), space = self.written["C"].shape, self.coarse
        on_state = space.block([[np.zeros((n, 0)), *state]])
        return space.block(
            [[on_state, np.zeros((n, output.shape[1]))], [np.zeros((p, on_state.shape[1])), output]]
        )

    def _through_gains(self, sources: Taylor) -> Taylor:
        """A sensor's error may enter before its gain or after it. Sources of no size are left out."""
        p, n = self.written["C"].shape
        sources = sources.acting()
        return sources.plus_minus(np.pad(self.gain.error[:p], (n, 0))[:, None] * sources.largest)

    def _bounded(self, decoupled: tuple[int, ...]) -> Taylor:
        """How sources from -1 to 1 enter [x+; y]: disturbances, and the rounding of the readings."""
        case, space = self.unknowns.case, self.coarse
        model, moves = case.model, case.moves_between_samples
        Bd, Dd = ((self.written if moves else self.sampled)[symbol].moved(space) for symbol in ("Bd", "Dd"))
        if moves:
            along = self._within_sample(Bd * model.bound)
            disturbances = self._entering([value * weight for value, weight in along], Dd * model.bound)
        else:
            disturbances = space.block([[Bd], [Dd]]) * np.where(
                np.isin(np.arange(len(model.bound)), decoupled), 0, model.bound
            )
        rounded = self.unknowns.box.resolution / 2 + READING * np.abs(model.y0)
        readings = self._entering([], space.constant(np.diag(rounded)))
        return self._through_gains(space.block([[disturbances, readings]]))

    @cached_property
    def inputs(self) -> list[Taylor]:
        """How the inputs enter [x+; y], in parts of the sample, since a lag may end between two samples."""
        B, D = (self.written[symbol].moved(self.coarse) for symbol in "BD")
        if not self._continuous:
            return [self.coarse.block([[B], [D]])]
        along = self._within_sample(B)
        on_state = [self.coarse.block([[value * weight], [np.zeros(D.shape)]]) for value, weight in along]
        return [*on_state, self.coarse.block([[np.zeros(B.shape)], [D]])]

    @cached_property
    def gaussian(self) -> Taylor:
        """How independent noises of unit variance enter [x+; y]."""
        written = written_matrices(self.unknowns.case.tables)
        process, sensors = (self.coarse.constant(covariance_root(written[symbol])) for symbol in "QR")
        along = self._within_sample(process) if self._continuous and process.size.any() else [(process, 1.0)]
        return self._through_gains(self._entering([v * math.sqrt(weight) for v, weight in along], sensors))

    def in_window(self, matrix: Taylor, space: Space, lag: int) -> Taylor:
        """One of its matrices for the sample at this lag, among the variables of a whole window."""
        shared, own = self.unknowns.shared, self.unknowns.own
        if not own:
            return matrix
        scales = [1.0] * (shared + own)
        if self.unknowns.signal:
            scales[-1] = self.unknowns.drift(lag) / self.unknowns.drift(self.lag)
        return matrix.moved(
            space, [*range(shared), *range(shared + lag * own, shared + (lag + 1) * own)], scales
        )

    def at_any_lag(self, matrix: Taylor, space: Space) -> Taylor:
        """One of its matrices, with all that can change from sample to sample in the remainder."""
        return matrix.moved(space, [*range(self.unknowns.shared), *[None] * self.unknowns.own])
