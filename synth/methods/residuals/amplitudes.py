"""The least constant fault that is sure to be found, and how soon.

A healthy residual may sit anywhere within the envelope, so a fault is sure to be found once its own
part is twice the widest that the envelope can be. Under a relative trigger that width grows with the
readings, and so with the inputs and with the fault itself. The figures hold on a clean link, for any
onset from the first tested sample on, while the signals keep to `growth.signal_range`. If the case
states no sizes, they are for onsets once the start's terms have faded.
"""

import math
from itertools import islice

import numpy as np
from scipy.ndimage import maximum_filter1d

from synth.arrays import Floats
from synth.case import Case
from synth.case.periods import unless_wrapping
from synth.contract import Promise
from synth.dead_time import waiting_samples
from synth.methods.residuals.envelope import Envelope, Relation
from synth.methods.residuals.generator import Generator
from synth.methods.residuals.growth import Growth, Range, signal_range, step_response
from synth.methods.residuals.sums import horizon
from synth.methods.residuals.window import Window, patterns

HOPELESS = 1e12
"""A certain size that is so many times the stated one counts as none."""
_FADED = 0.05
"""The share of a threshold below which the start's terms count as gone."""
_CANCELLED = 1e-9
"""A response that is no more than this share of its peak is taken to be a rounded zero."""
_NO_WIDTH = 1e-90
"""Where nothing but the fault acts on the plant, only underflow is left in the envelope."""
_PROVABLE = 1.0005
"""Room for the checker's rounding, so that a figure can be stated as `fault.size`."""


def promise(case: Case, generator: Generator, envelope: Envelope) -> Promise:
    """What some row or relation is sure to find: within `fault.within`, if the case states it."""
    growth = growth_for(case, generator, envelope)
    rows = row_sizes(case, generator, envelope, growth)[:-1].min(axis=1)
    by_lag = found_by(case, np.minimum(rows, relation_sizes(case, envelope, growth)))
    sizes = unless_wrapping(case.tables, _PROVABLE * by_lag[-1])
    if envelope.start and envelope.start_up > allowed_lags(case):
        sizes = np.full_like(sizes, np.inf)
    lags = np.argmax(by_lag <= by_lag[-1] * (1 + _PROVABLE) / 2, axis=0) + case.tables.channel.latency
    seconds = np.where(np.isfinite(sizes), lags * case.model.dt, np.inf)
    blunt = (_warm_up(case, envelope, growth) + envelope.start_up + waiting_samples(case)) * case.model.dt
    since = f", if it begins {blunt:.3g} s or more after the start" if blunt else ""
    return Promise(sizes, seconds, _described(case, growth.range) + since)


def certain_amplitudes(
    case: Case, generator: Generator, envelope: Envelope, *, steady: bool = False
) -> Floats:
    """(rows, faults): what takes a row over its envelope in time, or if `steady` for good; else inf."""
    sizes = row_sizes(case, generator, envelope, growth_for(case, generator, envelope))
    return _PROVABLE * (sizes[-1] if steady else found_by(case, sizes[:-1])[-1])


def worst_share(sizes: Floats, wanted: Floats) -> float:
    """The logarithm of the largest certain size over the stated one. Faults that are never certain add up."""
    shares = np.clip(sizes / wanted, 1e-100, None)
    hopeless = shares > HOPELESS
    return float(np.log(shares[~hopeless].max(initial=1e-100)) + 1000 * hopeless.sum())


def range_certificate(case: Case, envelope: Envelope) -> dict[str, dict[str, list[float]]]:
    """For which signals the checker is to prove the stated sizes, if there are any."""
    if case.tables.fault is None or case.tables.fault.size is None:
        return {}
    return {"range": {name: peaks.tolist() for name, peaks in signal_range(case, envelope)._asdict().items()}}


def growth_for(case: Case, generator: Generator, envelope: Envelope) -> Growth:
    """Over as many lags as the residual takes to settle, a relation to fill, and the alarm to persist."""
    settling = horizon(envelope.decay, len(generator.V), len(generator.F))
    filling = max((2 * relation.lags[-1] + 1 for relation in envelope.relations), default=0)
    return Growth(case, envelope, settling + filling + _persistence(case))


def row_sizes(case: Case, generator: Generator, envelope: Envelope, growth: Growth) -> Floats:
    """(lags + 1, rows, faults): what takes a row over its envelope at each lag, and last for good."""
    g, e = generator.fitted(case.model), envelope
    G, direct = g.entry(case.model.Bf, case.model.Df)
    effect = abs(step_response(g.F, G, g.N, direct, len(growth.fault_eb) - 1))
    lags = np.append(np.arange(len(effect) - 1), np.inf) + _warm_up(case, e, growth)
    width = _lasting_width(e, growth) + _start_width(e, growth, lags)
    with np.errstate(over="ignore", invalid="ignore"):
        widening = e.transmission_gain[:, None] * growth.fault_eb[:, None]
        widening += e.rounding[:, None] * growth.fault_size[:, None]
        return _ratio(2 * width[..., None], effect - 2 * widening - _CANCELLED * effect.max(axis=0))


def _lasting_width(e: Envelope, growth: Growth) -> Floats:
    return np.asarray(e.level + e.transmission_gain * growth.eb + e.rounding * growth.size)


def _start_width(e: Envelope, growth: Growth, steps: Floats) -> Floats:
    first, early = e.initial, e.early_term
    if e.start:
        first = first + e.start.surge * (growth.eb * (e.start.samples > 1) + e.start.on_size * growth.size)
    return np.asarray(first * e.decay ** steps[:, None] + early.height * early.decay ** steps[:, None])


def _warm_up(case: Case, e: Envelope, growth: Growth) -> float:
    """The earliest onset that the figures are for, in steps from the first test."""
    if case.tables.fault is not None and case.tables.fault.size is not None:
        return 0
    steps = np.append(0, np.geomspace(1, 1e12, 300).round())
    faded = (_start_width(e, growth, steps) <= _FADED * _lasting_width(e, growth) + _NO_WIDTH).all(axis=1)
    return float(steps[np.argmax(faded)])


def relation_sizes(case: Case, envelope: Envelope, growth: Growth) -> Floats:
    """(lags, faults): what some relation is sure to find at each lag, or on a triggered link by then."""
    trigger, relations, lags = case.tables.trigger, envelope.relations, len(growth.fault_eb) - 1
    sizes: Floats = np.full((lags, len(case.model.faults)), np.inf)
    longest_gap = 1 if trigger.kind == "periodic" else trigger.max_interval
    if not relations or longest_gap is None or (_persistence(case) > 1 and longest_gap > 1):
        return sizes
    packets = len(relations[0].lags)
    possible = list(islice(patterns(packets, longest_gap), len(relations) + 1))
    by_pattern = [
        np.min([sizes, *(_relation_sizes(case, r, growth) for r in relations if r.lags == ages)], axis=0)
        for ages in possible
    ]
    # Consecutive packets make a relation apply from the onset, once there have been enough of them.
    wait = max(packets - 1 - envelope.start_up, 0) if longest_gap == 1 else packets * longest_gap - 1
    sizes[wait:] = np.max(by_pattern, axis=0)[wait:]
    return sizes


def relation_amplitudes(case: Case, generator: Generator, envelope: Envelope) -> Floats:
    """(relations, faults): what each relation is sure to find if it applies."""
    growth = growth_for(case, generator, envelope)
    return np.array([_relation_sizes(case, r, growth)[r.lags[-1]] for r in envelope.relations])


def _relation_sizes(case: Case, relation: Relation, growth: Growth) -> Floats:
    response = Window(case.model, relation.lags).response(case.model.Bf, case.model.Df)
    effect = abs(np.tensordot(relation.on_y.ravel(), response, 1).cumsum(axis=0))
    size = growth.fault_size[:-1]
    gain = effect[np.minimum(np.arange(len(size)), len(effect) - 1)] - _CANCELLED * effect.max(axis=0)
    with np.errstate(over="ignore"):
        return _ratio(
            2 * (relation.level + relation.rounding * growth.size), gain - 2 * relation.rounding * size
        )


def found_by(case: Case, sizes: Floats) -> Floats:
    """From what is over a threshold at each lag to what has raised the alarm by each lag that is in time."""
    count = _persistence(case)
    lasting = maximum_filter1d(sizes, count, axis=0, mode="constant", cval=np.inf, origin=(count - 1) // 2)
    last = int(min(allowed_lags(case), len(sizes)))
    return np.minimum.accumulate(lasting[: last + 1]) if last >= 0 else np.full_like(sizes[:1], np.inf)


def allowed_lags(case: Case) -> float:
    """How many samples after the onset's the remote side may take."""
    if case.tables.fault is None or case.tables.fault.within is None:
        return math.inf
    return math.floor(case.tables.fault.within / case.model.dt + 1e-9) - case.tables.channel.latency


def _persistence(case: Case) -> int:
    return case.tables.detector.persistence if case.tables.detector else 1


def _described(case: Case, signals: Range) -> str:
    model, units = case.model, case.tables.plant.units or {}

    def listed(names: tuple[str, ...], peaks: Floats) -> str:
        named = dict(zip(names, peaks, strict=True))
        return ", ".join(f"{name} ±{peak:g} {units.get(name, '')}".strip() for name, peak in named.items())

    readings = f"healthy readings within {listed(model.outputs, signals.readings)}"
    if not model.inputs:
        return f"for {readings} of the operating point"
    if not signals.inputs.any():
        return (
            "only while the inputs rest at their operating point (a [[scenario]] can say how far they move)"
        )
    return f"for inputs within {listed(model.inputs, signals.inputs)} and {readings} of the operating point"


def _ratio(width: Floats | float, gain: Floats) -> Floats:
    width = np.where(np.less(width, _NO_WIDTH), 0.0, width)
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.where(gain > 0, width / gain, np.inf), nan=np.inf, posinf=np.inf)
