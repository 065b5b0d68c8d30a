"""How large the envelope's terms eb and size get: in a healthy plant, and under a constant fault."""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.methods.moving import covering
from synth.methods.residuals.envelope import Envelope, trigger_weight
from synth.methods.residuals.generator import Generator
from synth.methods.residuals.signals import SURE, initial_box, noise_entry
from synth.methods.residuals.sums import Energy, covariance_root, horizon, impulse_rows, l1_factor

_LONGEST_LOOK = 10_000
_DEFAULT_STEPS = 200


class StepResponse(NamedTuple):
    """What a unit of a fault adds at each lag, and last in the steady state."""

    residual: Floats
    eb: Floats
    size: Floats


class Growth:
    """The largest eb and size in a healthy plant, and what a unit of each fault adds to them."""

    def __init__(self, case: Case, g: Generator, envelope: Envelope, u: Floats) -> None:
        """`u` holds the largest magnitude of each input."""
        model = covering(case)
        self._model, self._generator, self._envelope = model, g, envelope
        self._stable = envelope.stable_plant
        M = np.linalg.cholesky(trigger_weight(case.tables.trigger, len(model.C))).T
        # What is watched is [M y; y; T x]: the first sets eb, and the others the size.
        self._from_y = np.vstack([M, np.eye(len(M)), np.zeros((len(g.T), len(M)))])
        self._from_x = np.vstack([M @ model.C, model.C, g.T])
        longest = max((scenario.steps for scenario in case.tables.scenario), default=_DEFAULT_STEPS)
        lags = horizon(envelope.memory, len(g.V) + len(M), len(g.F) + len(model.A))
        self._lags = lags if self._stable else min(longest, _LONGEST_LOOK)
        with np.errstate(over="ignore", invalid="ignore"):
            peaks = self._healthy_peaks(u)
            self.eb = envelope.absolute + self._eb(peaks)
            self.size = self._size(peaks, u, self.eb)
            self.faults = [self._step_response(fault) for fault in range(len(model.faults))]

    def _magnitudes(self, watched: Floats) -> Floats:
        """The trigger's norm of y, and then each entry of y and of T x."""
        weighted, others = np.split(watched, [len(self._model.C)], axis=-1)
        return np.concatenate([np.linalg.norm(weighted, axis=-1, keepdims=True), abs(others)], axis=-1)

    def _eb(self, peaks: Floats) -> Floats:
        norm = peaks[..., 0]
        return self._envelope.relative * norm if self._envelope.relative else np.zeros_like(norm)

    def _size(self, peaks: Floats, u: Floats, eb: Floats) -> Floats:
        """Twice T x leaves room for z's error in tracking it."""
        p, weights = len(self._model.C), self._envelope.weights
        on_y, on_u, on_z = np.split(weights[:-1], [p, p + len(u)])
        return np.asarray(peaks[..., 1:] @ np.append(on_y, 2 * on_z) + u @ on_u + eb * weights[-1])

    def _healthy_peaks(self, u: Floats) -> Floats:
        model, (Bw, Dw) = self._model, noise_entry(self._model)
        B = np.hstack([model.B * u, model.Bd * model.bound])
        D = np.hstack([model.D * u, model.Dd * model.bound])
        if not self._stable:
            B = np.hstack([B, model.x0[:, None], initial_box(model), SURE * covariance_root(model.P0)])
        total = self._magnitudes((self._from_y @ D).T).sum(axis=0)
        variance = (self._magnitudes((self._from_y @ Dw).T) ** 2).sum(axis=0)
        columns, bounded = np.hstack([B, Bw]), B.shape[1]
        chunk = min(self._lags, horizon(1.0, *columns.T.shape))
        for _ in range(1 if self._stable else math.ceil(self._lags / chunk)):
            states = impulse_rows(model.A.T, columns.T, chunk)
            effect, columns = self._magnitudes(states[:-1] @ self._from_x.T), states[-1].T
            total += effect[:, :bounded].sum(axis=(0, 1))
            variance += (effect[:, bounded:] ** 2).sum(axis=(0, 1))
        if self._stable:
            inner = self._envelope.memory**1.5
            total += self._tail(columns[:, :bounded], inner) * math.sqrt(bounded) * l1_factor(inner, 1)
            variance += self._tail(columns[:, bounded:], 1.0) ** 2
        return np.asarray(total + SURE * np.sqrt(variance))

    def _tail(self, states: Floats, rate: float) -> Floats:
        return self._magnitudes(Energy(self._model.A, states, rate).of(self._from_x))

    def _step_response(self, fault: int) -> StepResponse:
        model, g = self._model, self._generator
        B, D = model.Bf[:, fault], model.Df[:, fault]
        G, direct = g.entry(B, D)
        x, e = _step_states(model.A, B, self._lags, self._stable), _step_states(g.F, G, self._lags, True)
        watched = x @ self._from_x.T + self._from_y @ D
        watched[:, 2 * len(D) :] -= e
        peaks = np.maximum.accumulate(self._magnitudes(watched))
        if self._stable:  # A slow plant may still overshoot after the last lag.
            peaks[-1] += self._tail((x[-2] - x[-1])[:, None], 1.0)
        eb = self._eb(peaks)
        size = self._size(peaks, np.zeros(len(model.inputs)), eb)
        return StepResponse(e @ g.N.T + direct, *np.nan_to_num([eb, size], nan=np.inf, posinf=np.inf))


def _step_states(A: Floats, b: Floats, lags: int, settles: bool) -> Floats:
    """The state at each lag of a unit step, and last in the steady state if there is one."""
    states = np.vstack([0 * b, np.cumsum(impulse_rows(A.T, b, lags), axis=0)])
    if settles:
        states[-1] = np.linalg.solve(np.eye(len(A)) - A, b)
    return states
