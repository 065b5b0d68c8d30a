"""The least constant fault that is sure to be found.

A healthy residual may sit anywhere within the envelope, so a fault is sure to be found once its own
part is twice the widest that the envelope can be. Under a relative trigger that width grows with
the measurement, and so with the inputs and with the fault itself. The figures hold on a clean link,
once the initial state has faded, for any input no larger than the scenarios'. An unstable plant's
signals are bounded over the longest scenario only.
"""

import math
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.arrays import Floats
from synth.case import Case
from synth.case.scenarios import script
from synth.methods.residuals.envelope import Envelope, trigger_weight
from synth.methods.residuals.generator import Generator
from synth.methods.residuals.signals import SURE, initial_box, noise_entry
from synth.methods.residuals.sums import Energy, covariance_root, horizon, impulse_rows, l1_factor
from synth.methods.residuals.window import Window, patterns

_LONGEST_LOOK = 10_000
_DEFAULT_STEPS = 200
_CANCELLED = 1e-9
"""A response that is no more than this share of its peak is taken to be a rounded zero."""
_NO_WIDTH = 1e-90
"""Where nothing but the fault acts on the plant, only underflow is left in the envelope."""


def certain_amplitudes(
    case: Case, generator: Generator, envelope: Envelope, *, steady: bool = False
) -> Floats:
    """(rows, faults): what takes a row over its envelope at some time, or if `steady` for good; else inf."""
    g, rows = generator.fitted(case.model), len(envelope.level)
    growth = _Growth(case, g, envelope)
    transmission = envelope.transmission_gain
    healthy = envelope.level + transmission * growth.eb + envelope.rounding * growth.size
    amplitudes = np.empty((rows, len(case.model.faults)))
    persistence = case.tables.detector.persistence if case.tables.detector else 1
    for fault, (residual, eb, size) in enumerate(growth.faults):
        gain = abs(residual) - 2 * (np.outer(eb, transmission) + np.outer(size, envelope.rounding))
        gain -= _CANCELLED * abs(residual).max(axis=0)
        # The last row is the steady state, which lasts.
        gain = np.vstack([gain, np.repeat(gain[-1:], persistence - 1, axis=0)])
        best = gain[-1] if steady else sliding_window_view(gain, persistence, axis=0).min(axis=2).max(axis=0)
        amplitudes[:, fault] = _ratio(2 * healthy, best)
    return amplitudes


def parity_amplitudes(case: Case, generator: Generator, envelope: Envelope) -> tuple[Floats, Floats]:
    """(relations, faults): what each relation is sure to find if it applies; and (faults): what some must."""
    model, trigger = case.model, case.tables.trigger
    never = np.full(len(model.faults), np.inf)
    if not envelope.relations:
        return np.zeros((0, len(never))), never
    growth = _Growth(case, generator.fitted(model), envelope)
    sizes = np.array([size[-1] for _, _, size in growth.faults])
    each = np.array(
        [
            _ratio(
                2 * (r.level + r.rounding * growth.size),
                abs(r.on_y.ravel() @ Window(model, r.lags).fault) - 2 * r.rounding * sizes,
            )
            for r in envelope.relations
        ]
    )
    longest_gap = 1 if trigger.kind == "periodic" else trigger.max_interval
    persistent = case.tables.detector is not None and case.tables.detector.persistence > 1
    if longest_gap is None or (persistent and longest_gap > 1):
        return each, never
    possible = islice(patterns(len(envelope.relations[0].lags), longest_gap), len(each) + 1)
    by_pattern = [each[[r.lags == lags for r in envelope.relations]] for lags in possible]
    return each, np.max([found.min(axis=0, initial=np.inf) for found in by_pattern], axis=0)


def input_peaks(case: Case) -> Floats:
    """The largest magnitude of each input in any scenario."""
    peaks = np.zeros(len(case.model.inputs))
    for scenario in case.tables.scenario:
        for start in range(0, scenario.steps, _LONGEST_LOOK):
            u = script(case, scenario, start, min(_LONGEST_LOOK, scenario.steps - start)).u
            peaks = np.maximum(peaks, abs(u - case.model.u0).max(axis=0))
    return peaks


def _ratio(width: Floats | float, gain: Floats) -> Floats:
    width = np.where(np.less(width, _NO_WIDTH), 0.0, width)
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.where(gain > 0, width / gain, np.inf), nan=np.inf, posinf=np.inf)


class _Growth:
    """The largest eb and size in a healthy plant, and what a unit of each fault adds to them."""

    def __init__(self, case: Case, g: Generator, envelope: Envelope) -> None:
        self._model, self._generator, self._envelope = case.model, g, envelope
        self._stable = envelope.reach is not None
        self._M = np.linalg.cholesky(trigger_weight(case.tables.trigger, len(case.model.C))).T
        longest = max((scenario.steps for scenario in case.tables.scenario), default=_DEFAULT_STEPS)
        lags = horizon(envelope.memory, len(g.V) + len(self._M), len(g.F) + len(case.model.A))
        self._lags = lags if self._stable else min(longest, _LONGEST_LOOK)
        u = input_peaks(case)
        with np.errstate(over="ignore", invalid="ignore"):
            y, z = self._healthy_peaks(u)
            self.eb = envelope.absolute + (envelope.relative * y if envelope.relative else 0.0)
            self.size = self._size(y, u, z, self.eb)
            self.faults = [self._step_response(fault) for fault in range(len(case.model.faults))]

    def _size(self, y: Floats, u: Floats, z: Floats, eb: Floats | float) -> Floats:
        """From the trigger's norm of y. Twice z leaves room for its error in tracking T x."""
        on_y, on_u, on_z, on_eb = np.split(
            self._envelope.weights, np.cumsum([len(self._M), len(u), z.shape[-1]])
        )
        return np.asarray(
            y * (on_y @ np.linalg.norm(np.linalg.inv(self._M), axis=1))
            + u @ on_u
            + 2 * z @ on_z
            + eb * on_eb[0]
        )

    def _healthy_peaks(self, u: Floats) -> tuple[Floats, Floats]:
        """Bounds on the trigger's norm of y, and on T x."""
        model, (Bw, Dw), p = self._model, noise_entry(self._model), len(self._M)
        B = np.hstack([model.B * u, model.Bd * model.bound])
        D = np.hstack([model.D * u, model.Dd * model.bound])
        start = np.zeros((len(B), 0))
        if not self._stable:
            start = np.hstack([model.x0[:, None], initial_box(model), SURE * covariance_root(model.P0)])
        rows = np.vstack([self._M @ model.C, self._generator.T])
        columns = np.hstack([B, start, Bw])
        chunk = min(self._lags, horizon(1.0, *columns.T.shape))
        bounded, total, variance = B.shape[1] + start.shape[1], np.zeros(len(rows)), np.zeros(len(rows))
        y = np.linalg.norm(self._M @ D, axis=0).sum()
        for _ in range(1 if self._stable else math.ceil(self._lags / chunk)):
            states = impulse_rows(model.A.T, columns.T, chunk)
            effect, columns = states[:-1] @ rows.T, states[-1].T
            y += np.linalg.norm(effect[:, :bounded, :p], axis=2).sum()
            total += abs(effect[:, :bounded]).sum(axis=(0, 1))
            variance += (effect[:, bounded:] ** 2).sum(axis=(0, 1))
        if self._stable:
            inner = self._envelope.memory**1.5
            tail = Energy(model.A, columns[:, :bounded] * math.sqrt(bounded), inner).of(rows) * l1_factor(
                inner, 1
            )
            y, total = y + np.linalg.norm(tail[:p]), total + tail
            variance += Energy(model.A, columns[:, bounded:], 1.0).of(rows) ** 2
        spread = math.sqrt(variance[:p].sum() + np.sum((self._M @ Dw) ** 2))
        return y + SURE * spread, total[p:] + SURE * np.sqrt(variance[p:])

    def _step_response(self, fault: int) -> tuple[Floats, Floats, Floats]:
        """The residual at each lag and then in the steady state, with the largest eb and size so far."""
        model, g = self._model, self._generator
        B, D = model.Bf[:, fault], model.Df[:, fault]
        G, direct = g.entry(B, D)
        x, e = _step_states(model.A, B, self._lags, self._stable), _step_states(g.F, G, self._lags, True)
        y = np.maximum.accumulate(np.linalg.norm((x @ model.C.T + D) @ self._M.T, axis=1))
        if self._stable:  # A slow plant may still overshoot after the last lag.
            y[-1] += np.linalg.norm(Energy(model.A, (x[-2] - x[-1])[:, None], 1.0).of(self._M @ model.C))
        z = np.maximum.accumulate(abs(x @ g.T.T - e))
        eb = self._envelope.relative * y
        size = self._size(y, np.zeros(len(model.inputs)), z, eb)
        return e @ g.N.T + direct, *np.nan_to_num([eb, size], nan=np.inf, posinf=np.inf)


def _step_states(A: Floats, b: Floats, lags: int, settles: bool) -> Floats:
    """The state at each lag of a unit step, and last in the steady state if there is one."""
    states = np.vstack([0 * b, np.cumsum(impulse_rows(A.T, b, lags), axis=0)])
    if settles:
        states[-1] = np.linalg.solve(np.eye(len(A)) - A, b)
    return states
