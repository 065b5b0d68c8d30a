"""The method at work. One step serves the node's detector, the remote estimator and the published variant."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from synth.arrays import Flags, Floats, Integers
from synth.case import Model
from synth.contract import Detector, Findings
from synth.designs import Design
from synth.jit import kernel
from synth.methods.attack_robust.filters import can_coast, start_system
from synth.methods.attack_robust.parameters import Filter, Parameters
from synth.methods.attack_robust.published import Blocks, stacked_gains
from synth.methods.attack_robust.start import Course, Schedule
from synth.methods.gaussian import dot
from synth.methods.overload import OVERLOAD
from synth.network.messages import Evidence, Known, Received, Uplink
from synth.network.triggers import HoldTrigger

LONG_GAP = 3
"""A run of missing readings is waited out for at most this many times the recovery from one."""


@dataclass(frozen=True)
class Realisation:
    """r = measure [x; y; u],  x+ = predict [x; y; u] + gain r.

    A skipped sample has no correction, and the last accepted y takes the place of its own.
    """

    measure: Floats
    predict: Floats
    gains: Floats
    """One for each step; the last is kept."""
    x0: Floats
    y0: Floats
    """Stands in until a measurement is accepted."""
    parts: Filter | None = None
    """What it was made from, in the recommended variant."""


def realise(parts: Filter, model: Model) -> Realisation:
    n1, p, m = len(parts.x0), parts.S1.shape[1], len(model.inputs)
    measure = parts.W @ np.hstack([-parts.Cs, parts.S1, -parts.Ds])
    predict = np.hstack([parts.As.reshape(n1, n1), parts.G.reshape(n1, p), parts.Bs.reshape(n1, m)])
    gains = np.ascontiguousarray(start_system(parts)[2].T[None])
    return Realisation(measure, predict, gains, parts.x0, model.C @ model.x0, parts)


def realise_published(parameters: Parameters, model: Model, alpha: float) -> Realisation:
    """Equations (13) and (29), on the state [x1; x2; f; d]."""
    T, S, n1 = parameters.T, parameters.S, parameters.n1
    blocks = Blocks.of(model, T, S, n1, parameters.p1)
    n, g = len(T), blocks.Fg.shape[1]
    A = block_diag(blocks.A, np.eye(g))
    A[n1:n, n:] = blocks.Fg
    C = block_diag(blocks.C11, np.hstack([blocks.C22, blocks.Hg]))
    measure = np.hstack([-(1 - alpha) * C, S, -(1 - alpha) * S @ model.D])
    predict = np.hstack([A, np.zeros((n + g, len(S))), np.pad(T @ model.B, ((0, g), (0, 0)))])
    x0 = np.pad(T @ model.x0, (0, g))
    return Realisation(measure, predict, stacked_gains(parameters, model), x0, model.C @ model.x0)


class _Running:
    """A realisation with its state in each run."""

    def __init__(self, system: Realisation, runs: int, gate: float | None = None, patience: int = 0) -> None:
        self._system, self._gate, self._patience = system, gate or np.inf, patience
        self._x, self._accepted = np.tile(system.x0, (runs, 1)), np.tile(system.y0, (runs, 1))
        self._strikes = np.zeros(runs, dtype=np.int64)
        self._coasts = can_coast(system.predict[:, : len(system.x0)])
        self._course, self._steps = Course(system.parts, runs), 0

    def advance(self, y: Floats, known: Known, shown: range = range(0)) -> tuple[Floats, Floats]:
        """The residuals, zero where a reading is missing, and the `shown` states after each step."""
        system = self._system
        residual, states = (np.empty((*y.shape[:2], size)) for size in (len(system.measure), len(shown)))
        gains = system.gains[min(self._steps, len(system.gains) - 1) :]
        self._steps += known.steps
        first = self._course.up_to(self._steps)
        rules = (self._gate, self._patience, self._coasts, shown.start, system.x0, system.y0)
        state = (self._x, self._accepted, self._strikes, np.empty(system.measure.shape[1]))
        _filter(
            y, known.inputs, system.measure, system.predict, gains, first, *rules, *state, residual, states
        )
        return residual, states


class _Blackout:
    """No alarms at start-up, or after a missing reading. Both ends keep this count."""

    def __init__(self, parameters: Parameters, runs: int) -> None:
        self._recovery = parameters.recovery or 1
        self._learning = (parameters.node and parameters.node.learning) or 0
        self._wait = np.tile([parameters.startup or 0, self._learning], (runs, 1))

    def advance(self, missing: Flags) -> Flags:
        suspended = np.empty_like(missing)
        _black_out(missing, self._recovery, self._learning, self._wait, suspended)
        return suspended


class _Node:
    def __init__(self, design: Design, runs: int) -> None:
        parameters, trigger = design.parameters, design.case.tables.trigger
        self._parameters, self._published = parameters, parameters.node is None
        if self._published and trigger.kind == "send-on-delta":
            S2 = parameters.S[parameters.p1 :]
            trigger = trigger.model_copy(update={"omega": S2.T @ S2})  # Equation (37).
        self._filter = _Running(_realisation(design, parameters.node), runs)
        self._blackout, self._trigger = (
            _Blackout(parameters, runs),
            HoldTrigger(trigger, len(design.model.C), runs),
        )
        self._exceeded = np.zeros((runs, 1), dtype=bool)

    def advance(self, y: Floats, known: Known) -> Uplink:
        residual = self._filter.advance(y, known)[0][..., : self._parameters.p1]
        statistic = np.einsum("rki,rki->rk", residual, residual)
        statistic = np.sqrt(statistic) if self._published else statistic
        statistic[self._blackout.advance(_missing(y))] = 0
        exceeded = ~(statistic <= self._parameters.threshold)
        history = np.hstack([self._exceeded, exceeded])
        self._exceeded = history[:, -1:]
        # The sample after an alarm is sent too, or the remote side would hold a stale flag.
        sent = self._trigger.decide(y, exceeded | history[:, :-1])
        threshold = np.broadcast_to(self._parameters.threshold, statistic.shape)
        return Uplink(sent, Evidence(residual, statistic, threshold, exceeded))


class _Remote:
    def __init__(self, design: Design, runs: int) -> None:
        parameters, model = design.parameters, design.model
        self._parameters, self._model, self._blackout = parameters, model, _Blackout(parameters, runs)
        self._suspect, self._streak = np.full(runs, -1, dtype=np.int64), np.zeros(runs, dtype=np.int64)
        self._periodic = design.case.tables.trigger.kind == "periodic"
        self._filter, use = None, parameters.estimation
        first = len(parameters.estimator.x0) - len(model.faults) if use else len(model.A)
        self._faults = range(first, first + len(model.faults))
        if use or parameters.node is None:
            gating = (use.gate, use.patience) if use else ()
            self._filter = _Running(_realisation(design, parameters.estimator), runs, *gating)

    def advance(self, received: Received, known: Known) -> Findings:
        y, parameters = received.y, self._parameters
        # A node never falls silent during an alarm or at its end, so such a silence is a lost packet.
        lost = ~received.fresh & (received.flag | self._periodic)
        suspended = self._blackout.advance(received.fresh & _missing(y)) | lost
        if parameters.estimation and lost.any():
            y = np.where(lost[..., None], np.nan, y)
        if parameters.compensation:
            alpha = parameters.compensation.alpha
            y = (y + alpha * self._model.y0) / (1 - alpha)
        estimate = self._filter.advance(y, known, self._faults)[1] if self._filter else None
        isolated = np.zeros(suspended.shape, dtype=np.int64) if len(self._faults) == 1 else None
        if isolated is None and estimate is not None and parameters.estimation:
            isolated, use = np.empty(suspended.shape, dtype=np.int64), parameters.estimation
            _isolate(estimate, use.levels, use.dwell, self._suspect, self._streak, isolated)
        view = None
        if estimate is not None and parameters.estimation:
            # The node finds smaller faults than the estimate shows, so only a clear flag can be contradicted.
            view = received.flag | (np.abs(estimate) > parameters.estimation.levels).any(axis=2)
        return Findings(fault_estimate=estimate, isolated=isolated, suspended=suspended, own_view=view)


def detector(design: Design, runs: int) -> Detector:
    return Detector(_Node(design, runs), _Remote(design, runs), settle=0)


def _realisation(design: Design, parts: Filter | None) -> Realisation:
    if parts:
        return realise(parts, design.model)
    return realise_published(design.parameters, design.model, design.case.tables.channel.attack_probability)


def _missing(y: Floats) -> Flags:
    return np.asarray(np.isnan(y).any(axis=2))


@kernel
def _filter(
    y: Floats,
    u: Floats,
    measure: Floats,
    predict: Floats,
    gains: Floats,
    first: Schedule,
    gate: float,
    patience: int,
    coasts: bool,
    first_shown: int,
    x0: Floats,
    y0: Floats,
    x: Floats,
    accepted: Floats,
    strikes: Integers,
    v: Floats,
    residual: Floats,
    states: Floats,
) -> None:
    runs, steps, p = y.shape
    n, m, residuals = x.shape[1], u.shape[2], len(measure)
    for run in range(runs):
        for k in range(steps):
            present = True
            for i in range(p):
                present = present and not np.isnan(y[run, k, i])
            for i in range(n):
                v[i] = x[run, i]
            for i in range(p):
                v[n + i] = y[run, k, i] if present else accepted[run, i]
            for i in range(m):
                v[n + p + i] = u[min(run, len(u) - 1), k, i]

            size, age, r = 0.0, first.age[run], residual[run, k]
            early = age < len(first.W)
            for i in range(residuals):
                r[i] = dot(measure[i], v)
            for i in range(residuals - 1, -1, -1):
                if early:
                    r[i] = dot(first.W[age, i, : i + 1], r)
                size += r[i] ** 2
            believed = not coasts
            if present:
                strikes[run] = 0 if size <= gate else min(strikes[run], patience) + 1
                believed = strikes[run] == 0 or strikes[run] > patience

            for i in range(p):
                accepted[run, i] = v[n + i] = v[n + i] if believed else accepted[run, i]
            now = min(k, len(gains) - 1)
            for i in range(n):
                total = 0.0
                for j in range(len(v)):
                    total += predict[i, j] * v[j]
                for j in range(residuals if believed else 0):
                    total += (first.G[age, j, i] if early else gains[now, i, j]) * r[j]
                x[run, i] = total
            first.age[run] = 0 if not present and age < first.learning else age + believed
            if present and believed and not size <= OVERLOAD**2:
                # Forgetting an overloaded number could take hundreds of time constants, and NaN for ever.
                _assign(x[run], x0)
                _assign(accepted[run], y0)
                first.age[run] = 0
            for i in range(0 if present else residuals):
                residual[run, k, i] = 0.0
            for i in range(states.shape[2]):
                states[run, k, i] = x[run, first_shown + i]


@kernel
def _assign(target: Floats, values: Floats) -> None:
    for i in range(len(values)):
        target[i] = values[i]


@kernel
def _black_out(missing: Flags, recovery: int, learning: int, waits: Integers, suspended: Flags) -> None:
    """Each run waits for the filter to recover, and for it to learn the start."""
    runs, steps = missing.shape
    for run in range(runs):
        wait, unlearnt = waits[run, 0], waits[run, 1]
        for k in range(steps):
            if missing[run, k] and unlearnt:
                unlearnt = learning + 1
            elif missing[run, k]:
                wait = max(wait, min(wait + recovery, LONG_GAP * recovery))
            suspended[run, k] = wait > 0 or unlearnt > 0
            wait, unlearnt = max(wait - 1, 0), max(unlearnt - 1, 0)
        waits[run, 0], waits[run, 1] = wait, unlearnt


@kernel
def _isolate(
    estimate: Floats, levels: Floats, dwell: int, suspect: Integers, streak: Integers, isolated: Integers
) -> None:
    runs, steps, q = estimate.shape
    for run in range(runs):
        for k in range(steps):
            over, alone = 0, -1
            for i in range(q):
                if abs(estimate[run, k, i]) > levels[i]:
                    over += 1
                    alone = i if over == 1 else -1
            streak[run] = min(streak[run] + 1, dwell) if alone == suspect[run] else 1
            suspect[run] = alone
            isolated[run, k] = alone if streak[run] >= dwell else -1
