"""The generator, its envelope and the parity relations, sample by sample."""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.case import Case
from synth.jit import kernel
from synth.methods.protocol import Detector, Evidence, Findings, Known, Received
from synth.methods.residuals.envelope import Envelope, trigger_weight
from synth.methods.residuals.generator import Generator
from synth.network.triggers import HoldTrigger

# Readings are cut off at the one, so that no square overflows; peaks stop fading at the other.
_LARGEST, _SMALLEST = 1e100, 1e-100


class RelationTable(NamedTuple):
    """The relations as arrays, with `on_u` padded to the longest."""

    lags: Integers
    on_y: Floats
    on_u: Floats
    level: Floats
    rounding: Floats


def relation_table(envelope: Envelope, outputs: int, inputs: int) -> RelationTable:
    relations = envelope.relations
    packets = len(relations[0].lags) if relations else 1
    on_u = np.zeros((len(relations), max((len(r.on_u) for r in relations), default=1), inputs))
    for padded, relation in zip(on_u, relations, strict=True):
        padded[: len(relation.on_u)] = relation.on_u
    return RelationTable(
        np.array([r.lags for r in relations], dtype=np.int64).reshape(-1, packets),
        np.array([r.on_y for r in relations]).reshape(-1, packets * outputs),
        on_u.reshape(len(relations), on_u.shape[1] * inputs),
        np.array([r.level for r in relations]),
        np.array([r.rounding for r in relations]),
    )


class _Constants(NamedTuple):
    step: Floats
    omega: Floats
    terms: Floats
    """For each row: level, initial, geometric, tail, rounding, and the taps."""
    weights: Floats
    reach: Floats
    relative: float
    absolute: float
    ratio: float
    decay: float
    memory: float
    settle: int


class _State(NamedTuple):
    """One row for each run. Histories have the newest first."""

    signals: Floats
    """[ybar; u; z]"""
    scalars: Floats
    """decay^k, total, peak and size; eb in silence, and for a reading that nobody saw."""
    errors: Floats
    packets: Floats
    ages: Integers
    inputs: Floats
    silence: Integers
    wait: Integers
    stepped: Floats
    """Room for [r; z+], which the runs share."""


class Assessment(NamedTuple):
    residual: Floats
    envelope: Floats
    """The threshold of each row of the residual."""
    statistic: Floats
    """The largest share of its threshold that a row or a parity relation uses."""
    suspended: Flags

    def findings(self) -> Findings:
        evidence = Evidence(self.residual, self.statistic, np.ones_like(self.statistic), self.statistic > 1)
        return Findings(evidence, suspended=self.suspended, extras={"envelope": self.envelope})


class ResidualRemote:
    def __init__(self, case: Case, generator: Generator, envelope: Envelope, runs: int) -> None:
        model, e, (p, m) = case.model, envelope, case.model.D.shape
        self._constants = _Constants(
            generator.step_matrix(),
            trigger_weight(case.tables.trigger, p),
            np.ascontiguousarray(
                np.column_stack([e.level, e.initial, e.geometric, e.tail, e.rounding, e.taps])
            ),
            e.weights,
            np.zeros(m + 1) if e.reach is None else e.reach,
            *(e.relative, e.absolute, e.ratio, e.decay, e.memory, e.settle),
        )
        self._relations = relations = relation_table(e, p, m)
        self._state = _State(
            signals=np.tile(np.append(np.zeros(p + m), generator.fitted(model).T @ model.x0), (runs, 1)),
            scalars=np.tile(np.eye(6)[0], (runs, 1)),
            errors=np.zeros((runs, e.taps.shape[1])),
            packets=np.zeros((runs, relations.on_y.shape[1])),
            ages=np.full((runs, relations.lags.shape[1]), relations.lags.max(initial=0) + 1),
            inputs=np.zeros((runs, relations.on_u.shape[1])),
            silence=np.zeros(runs, dtype=np.int64),
            wait=np.zeros(runs, dtype=np.int64),
            stepped=np.empty(len(self._constants.step)),
        )

    def assess(self, received: Received, known: Known) -> Assessment:
        shape = received.fresh.shape
        residual, envelope = np.empty((2, *shape, len(self._constants.terms)))
        found = Assessment(residual, envelope, np.empty(shape), np.empty(shape, dtype=bool))
        link = (received.y, received.fresh, received.gap)
        _assess(*link, known.u, self._constants, self._relations, self._state, found)
        return found

    def advance(self, received: Received, known: Known) -> Findings:
        return self.assess(received, known).findings()


def detector(case: Case, generator: Generator, envelope: Envelope, runs: int) -> Detector:
    node = HoldTrigger(case.tables.trigger, len(case.model.outputs), runs)
    return Detector(node, ResidualRemote(case, generator, envelope, runs), envelope.settle)


@kernel
def _assess(
    y: Floats,
    fresh: Flags,
    gap: Flags,
    u: Floats,
    constants: _Constants,
    relations: RelationTable,
    state: _State,
    found: Assessment,
) -> None:
    """One function, because numba counts references to every array that a call passes on."""
    step, omega, terms, weights, reach, relative, absolute, ratio, decay, memory, settle = constants
    lags, on_y, on_u, levels, roundings = relations
    signals, scalars, errors, packets, ages, inputs, silence, wait, stepped = state
    residual, envelope, statistic, suspended = found
    runs, steps, p = y.shape
    m, rows, taps, width = u.shape[1], len(terms), errors.shape[1], signals.shape[1]
    for run in range(runs):
        fading, total, peak, size, silent, unknown = scalars[run]
        for k in range(steps):
            arrived = fresh[run, k]
            if gap[run, k]:
                # The silence was not the trigger's, so its samples get the bound of unknown readings.
                for j in range(min(silence[run], taps)):
                    errors[run, j] = unknown
                if silence[run] > taps:
                    total, peak = total + unknown / (1 - ratio), max(peak, unknown)
                size += weights[width] * unknown

            missing = False
            for i in range(p):
                if math.isnan(y[run, k, i]):
                    missing = True
                elif arrived:
                    signals[run, i] = min(max(y[run, k, i], -_LARGEST), _LARGEST)
            if arrived:
                square = 0.0
                for i in range(p):
                    for j in range(p):
                        square += signals[run, i] * omega[i, j] * signals[run, j]
                silent = relative * math.sqrt(abs(square)) + absolute
            pushed = reach[m]
            for i in range(m):
                signals[run, p + i] = u[k, i]
                pushed += reach[i] * abs(u[k, i])
            unknown = max(unknown, pushed)
            eb = unknown if missing else 0.0 if arrived else silent
            silence[run] = 0 if arrived else silence[run] + 1
            wait[run] = settle + 1 if missing else max(wait[run] - 1, 0)

            total = max(ratio * total + errors[run, taps - 1], _SMALLEST)
            peak = max(decay * peak, errors[run, taps - 1], _SMALLEST)
            newer = eb
            for j in range(taps):
                errors[run, j], newer = newer, errors[run, j]
            present = weights[width] * eb
            for j in range(width):
                present += weights[j] * abs(signals[run, j])
            size = max(memory * size, present, _SMALLEST)

            for i in range(len(step)):
                value = 0.0
                for j in range(width):
                    value += step[i, j] * signals[run, j]
                stepped[i] = value
            for i in range(rows, len(step)):
                signals[run, p + m + i - rows] = stepped[i]
            worst = 0.0
            for i in range(rows):
                limit = terms[i, 0] + terms[i, 1] * fading + terms[i, 2] * total
                limit += terms[i, 3] * peak + terms[i, 4] * size
                for j in range(taps):
                    limit += terms[i, 5 + j] * errors[run, j]
                residual[run, k, i], envelope[run, k, i] = stepped[i], limit
                worst = max(worst, abs(stepped[i]) / limit)
            fading = max(decay * fading, _SMALLEST)

            if len(lags):
                for j in range(inputs.shape[1] - 1, -1, -1):
                    inputs[run, j] = inputs[run, j - m] if j >= m else u[k, j]
                for a in range(ages.shape[1]):
                    ages[run, a] = ages[run, a] + 1
            if len(lags) and arrived and not missing:
                for j in range(packets.shape[1] - 1, -1, -1):
                    packets[run, j] = packets[run, j - p] if j >= p else signals[run, j]
                for a in range(ages.shape[1] - 1, -1, -1):
                    ages[run, a] = ages[run, a - 1] if a else 0
                for i in range(len(lags)):
                    a = ages.shape[1] - 1
                    while a and lags[i, a] == ages[run, a]:
                        a -= 1
                    if a == 0:
                        value = 0.0
                        for j in range(packets.shape[1]):
                            value += on_y[i, j] * packets[run, j]
                        for j in range((lags[i, -1] + 1) * m):
                            value -= on_u[i, j] * inputs[run, j]
                        worst = max(worst, abs(value) / (levels[i] + roundings[i] * size))
            suspended[run, k] = wait[run] > 0
            statistic[run, k] = 0.0 if wait[run] else worst
        for j, scalar in enumerate((fading, total, peak, size, silent, unknown)):
            scalars[run, j] = scalar
