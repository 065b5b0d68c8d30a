"""The envelope and the parity relations, sample by sample. `Envelope` gives the formulas."""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.case import Case, Model
from synth.contract import Detector, Findings
from synth.jit import kernel, unaliased_kernel
from synth.methods.residuals.envelope import Envelope, trigger_weight
from synth.methods.residuals.generator import Generator
from synth.methods.residuals.standing_in import StandIn
from synth.methods.residuals.stepping import (
    Sizes,
    Stepper,
    gather,
    is_starting,
    sizes_of,
    step,
    stepper,
    take_in,
)
from synth.network.messages import Evidence, Known, Received
from synth.network.triggers import HoldTrigger

_SMALLEST = 1e-100
"""Terms stop fading here, well above the slow subnormal numbers."""
_LONG_AGO = 2**31
"""The age of a packet that no relation may use."""
# The columns of `terms`. The newest eb is followed by the older ones, one for each tap.
_ONE, _FADING, _EARLY, _SURGE, _TOTAL, _PEAK, _SIZE, _NEWEST = range(8)


class _Limits(NamedTuple):
    """Each row's threshold is `gains` times a run's `terms`."""

    gains: Floats
    terms: Floats
    weights: Floats
    peaks: Floats
    """Each run's fading peak of each of [ybar; u; z; eb]."""
    ratio: float
    decay: float
    early_decay: float
    memory: float
    on_size: float


class _Link(NamedTuple):
    """What bounds the transmission error."""

    omega: Floats
    relative: float
    absolute: float
    reach: Floats
    unknown: Floats
    """Each run's eb for a reading that nobody saw."""
    silence: Integers
    first_reach: Floats
    from_first: Floats
    """Each run's part of `unknown` that is owed to its first state."""


class _Parity(NamedTuple):
    """The relations, padded to the longest, and each run's histories with the newest first."""

    lags: Integers
    on_y: Floats
    on_u: Floats
    level: Floats
    rounding: Floats
    ages: Integers
    packets: Floats
    inputs: Floats


class Assessment(NamedTuple):
    residual: Floats
    envelope: Floats
    """The threshold of each row of the residual."""
    statistic: Floats
    """The largest share of its threshold that a row or a parity relation uses."""
    suspended: Flags
    rows_tested: Flags
    """Where the envelope itself holds. Elsewhere only a fallback relation can end the suspension."""
    fallback: Floats
    """That share of the fallback relations alone, or NaN where none applies. Empty if the design has none."""

    def findings(self) -> Findings:
        evidence = Evidence(self.residual, self.statistic, np.ones_like(self.statistic), self.statistic > 1)
        extras = {"envelope": self.envelope} | ({"fallback": self.fallback} if self.fallback.size else {})
        return Findings(evidence, suspended=self.suspended, extras=extras)


class ResidualRemote:
    def __init__(self, case: Case, generator: Generator, envelope: Envelope, runs: int) -> None:
        e, early, (p, m) = envelope, envelope.early_term, case.model.D.shape
        start, surge = e.start, e.start.surge if e.start else 0 * e.level
        self._stepper = stepper(case.model, generator, start, e.settle, runs, restarts=e.restarts)
        gains = np.ascontiguousarray(
            np.column_stack(
                [e.level, e.initial, early.height, surge, e.geometric, e.tail, e.rounding, e.taps]
            )
        )
        terms = np.zeros((runs, gains.shape[1]))
        terms[:, [_ONE, _FADING, _EARLY]] = 1
        peaks = np.zeros((runs, len(e.weights)))
        rates = (e.ratio, e.decay, early.decay, e.memory)
        self._limits = _Limits(gains, terms, e.weights, peaks, *rates, start.on_size if start else 0.0)
        omega, reach = trigger_weight(case.tables.trigger, p), np.zeros(m + 1) if e.reach is None else e.reach
        first = start.reach if start and start.reach is not None else np.zeros(p + m)
        silence = np.zeros(runs, np.int64)
        self._link = _Link(
            omega, e.relative, e.absolute, reach, np.zeros(runs), silence, first, np.zeros(runs)
        )
        self._parity = _parity(case.model, e, runs)
        self._stand_in = StandIn(case.model, e.fallback, runs) if e.fallback else None

    def assess(self, received: Received, known: Known) -> Assessment:
        shape = received.fresh.shape
        residual, envelope = np.empty((2, *shape, len(self._limits.gains)))
        suspended, tested = np.empty((2, *shape), dtype=bool)
        found = Assessment(residual, envelope, np.empty(shape), suspended, tested, np.empty((0, 0)))
        parts = (self._stepper, self._link, self._limits, self._parity)
        sizes = sizes_of(self._stepper, received.y, known.inputs)
        signals = (received.y, received.fresh, received.gap, known.inputs)
        _assess(sizes, *parts, *signals, found)
        if self._stand_in:
            return found._replace(fallback=self._stand_in.amend(*signals, found.statistic, found.suspended))
        return found

    def advance(self, received: Received, known: Known) -> Findings:
        return self.assess(received, known).findings()


def detector(case: Case, generator: Generator, envelope: Envelope, runs: int) -> Detector:
    node = HoldTrigger(case.tables.trigger, len(case.model.outputs), runs)
    return Detector(node, ResidualRemote(case, generator, envelope, runs), envelope.settle)


def _parity(model: Model, envelope: Envelope, runs: int) -> _Parity:
    relations, (p, m) = envelope.relations, model.D.shape
    packets = len(relations[0].lags) if relations else 1
    span = max((len(relation.on_u) for relation in relations), default=1)
    on_u = [np.pad(relation.on_u.ravel(), (0, span * m - relation.on_u.size)) for relation in relations]
    return _Parity(
        lags=np.array([relation.lags for relation in relations], dtype=np.int64).reshape(-1, packets),
        on_y=np.array([relation.on_y for relation in relations]).reshape(-1, packets * p),
        on_u=np.array(on_u).reshape(len(relations), span * m),
        level=np.array([relation.level for relation in relations]),
        rounding=np.array([relation.rounding for relation in relations]),
        ages=np.full((runs, packets), _LONG_AGO),
        packets=np.zeros((runs, packets * p)),
        inputs=np.zeros((runs, span * m)),
    )


@unaliased_kernel
def _assess(
    sizes: Sizes,
    generator: Stepper,
    link: _Link,
    limits: _Limits,
    parity: _Parity,
    y: Floats,
    fresh: Flags,
    gap: Flags,
    u: Floats,
    found: Assessment,
) -> None:
    signals = generator.signals
    for run in range(fresh.shape[0]):
        for k in range(fresh.shape[1]):
            if gap[run, k]:
                _allow_for_loss(link, limits, run)
            missing = take_in(sizes, generator, y, u, run, k)
            starting = is_starting(generator, missing or gap[run, k], run)
            eb = _error_bound(sizes, link, signals, fresh[run, k], missing, run)
            _advance_terms(sizes, limits, signals, eb, 1.0 if starting else limits.memory, run)
            if starting:
                _keep_at_start(generator, limits, parity, eb, run)
                gather(sizes, generator, fresh[run, k], missing, run, k, found.residual)
            else:
                step(sizes, generator, run, k, found.residual)
            worst = _test_rows(sizes, limits, found, run, k)
            if not starting:
                _fade(limits, run)
            elif generator.taken[run] == generator.samples:
                _begin_testing(link, limits, signals, run)
            if len(parity.lags):
                usable = fresh[run, k] and not missing
                _remember(sizes, parity, signals, usable, run)
                if usable:
                    worst = max(worst, _test_relations(sizes, parity, limits.terms[run, _SIZE], run))
            found.suspended[run, k] = suspended = starting or generator.wait[run] > 0
            found.rows_tested[run, k] = not suspended
            found.statistic[run, k] = 0.0 if suspended else worst


@kernel
def _keep_at_start(generator: Stepper, limits: _Limits, parity: _Parity, eb: float, run: int) -> None:
    """While the state is being taken, the surge is the largest eb so far and nothing older counts."""
    terms = limits.terms
    terms[run, _FADING] = terms[run, _EARLY] = 1.0
    for j in range(_TOTAL, terms.shape[1]):
        if j != _SIZE:
            terms[run, j] = 0.0
    if generator.taken[run]:
        terms[run, _SURGE] = max(terms[run, _SURGE], eb)
    else:
        terms[run, _SURGE] = 0.0
        for a in range(parity.ages.shape[1]):
            parity.ages[run, a] = _LONG_AGO


@kernel
def _begin_testing(link: _Link, limits: _Limits, signals: Floats, run: int) -> None:
    limits.terms[run, _SURGE] += limits.on_size * limits.terms[run, _SIZE]
    for j in range(len(link.first_reach)):
        link.from_first[run] += link.first_reach[j] * abs(signals[run, j])


@kernel
def _allow_for_loss(link: _Link, limits: _Limits, run: int) -> None:
    """The silence was not the trigger's, so its samples get the bound of readings that nobody saw."""
    terms, taps = limits.terms, limits.terms.shape[1] - _NEWEST
    unknown = link.unknown[run] + link.from_first[run]
    for j in range(min(link.silence[run], taps)):
        terms[run, _NEWEST + j] = unknown
    if link.silence[run] > taps:
        terms[run, _TOTAL] += unknown / (1 - limits.ratio)
        terms[run, _PEAK] = max(terms[run, _PEAK], unknown)
    limits.peaks[run, -1] = max(limits.peaks[run, -1], unknown)


@kernel
def _error_bound(sizes: Sizes, link: _Link, signals: Floats, fresh: bool, missing: bool, run: int) -> float:
    """This step's eb."""
    p, m = len(sizes[0]), len(sizes[1])
    reach = link.reach[m]
    for i in range(m):
        reach += link.reach[i] * abs(signals[run, p + i])
    link.unknown[run] = max(link.unknown[run], reach)
    link.silence[run] = 0 if fresh else link.silence[run] + 1
    square = 0.0
    for i in range(p):
        for j in range(p):
            square += signals[run, i] * link.omega[i, j] * signals[run, j]
    in_silence = link.relative * math.sqrt(abs(square)) + link.absolute
    return link.unknown[run] + link.from_first[run] if missing else 0.0 if fresh else in_silence


@kernel
def _advance_terms(
    sizes: Sizes, limits: _Limits, signals: Floats, eb: float, memory: float, run: int
) -> None:
    terms, width = limits.terms, len(sizes[0]) + len(sizes[1]) + len(sizes[2])
    size = _weighted_peak(limits, eb, memory, run, width)
    for j in range(width):
        size += _weighted_peak(limits, abs(signals[run, j]), memory, run, j)
    terms[run, _SIZE] = size
    for j in range(_NEWEST, terms.shape[1]):
        terms[run, j], eb = eb, terms[run, j]
    terms[run, _TOTAL] = max(limits.ratio * terms[run, _TOTAL] + eb, _SMALLEST)
    terms[run, _PEAK] = max(limits.decay * terms[run, _PEAK], eb, _SMALLEST)


@kernel
def _weighted_peak(limits: _Limits, magnitude: float, memory: float, run: int, j: int) -> float:
    """Each signal has a peak of its own, because errors made at different times can meet in one residual."""
    peak = limits.peaks[run, j] = max(memory * limits.peaks[run, j], magnitude, _SMALLEST)
    return float(limits.weights[j] * peak)


@kernel
def _test_rows(sizes: Sizes, limits: _Limits, found: Assessment, run: int, k: int) -> float:
    terms, worst = limits.terms, 0.0
    for i in range(len(sizes[3])):
        limit = 0.0
        for j in range(terms.shape[1]):
            limit += limits.gains[i, j] * terms[run, j]
        found.envelope[run, k, i] = limit
        worst = max(worst, abs(found.residual[run, k, i]) / limit)
    return worst


@kernel
def _fade(limits: _Limits, run: int) -> None:
    terms = limits.terms
    terms[run, _FADING] = max(limits.decay * terms[run, _FADING], _SMALLEST)
    terms[run, _EARLY] = max(limits.early_decay * terms[run, _EARLY], _SMALLEST)
    terms[run, _SURGE] = max(limits.decay * terms[run, _SURGE], _SMALLEST)


@kernel
def _remember(sizes: Sizes, parity: _Parity, signals: Floats, usable: bool, run: int) -> None:
    p, m, ages = len(sizes[0]), len(sizes[1]), parity.ages
    _push(parity.inputs, signals, p, m, run)
    if usable:
        _push(parity.packets, signals, 0, p, run)
        age = -1
        for a in range(ages.shape[1]):
            ages[run, a], age = age, ages[run, a]
    for a in range(ages.shape[1]):
        ages[run, a] += 1


@kernel
def _push(history: Floats, signals: Floats, first: int, count: int, run: int) -> None:
    for i in range(count):
        value = signals[run, first + i]
        for j in range(i, history.shape[1], count):
            history[run, j], value = value, history[run, j]


@kernel
def _test_relations(sizes: Sizes, parity: _Parity, size: float, run: int) -> float:
    lags, worst = parity.lags, 0.0
    for i in range(len(lags)):
        a = last = lags.shape[1] - 1
        while a and lags[i, a] == parity.ages[run, a]:
            a -= 1
        if a == 0:
            value = 0.0
            for j in range(parity.packets.shape[1]):
                value += parity.on_y[i, j] * parity.packets[run, j]
            for j in range((lags[i, last] + 1) * len(sizes[1])):
                value -= parity.on_u[i, j] * parity.inputs[run, j]
            worst = max(worst, abs(value) / (parity.level[i] + parity.rounding[i] * size))
    return worst
