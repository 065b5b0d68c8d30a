"""Rounding a generator and its envelope for envelope.c.

C has ranges for its signals, so the envelope's `size` is a constant there: the most that it can be.
Whatever rounding may take from a threshold, or add to a residual, is then added to the level.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.errors import Infeasible
from synth.export.arithmetic import EPSILON, Arithmetic, Gain, Signal
from synth.export.layout import Field, reals
from synth.export.methods.generator import rounded_generator
from synth.export.methods.parity import ONE, RoundedRelations, padded, rounded_relations, small_integer
from synth.export.program import Part, Test
from synth.methods.residuals import Envelope, Generator
from synth.methods.residuals.envelope import trigger_weight
from synth.monitor import Trace

_FEWEST_TAPS = 4


def envelope_part(
    design: Design,
    generator: Generator,
    envelope: Envelope,
    header: Path,
    arithmetic: Arithmetic,
    y: Signal,
    u: Signal,
) -> Part:
    """The remote part of a method whose `header` includes envelope.h."""
    filtered = rounded_generator(design.model, generator, arithmetic, y, u)
    residual, errors = filtered.output, _ErrorBounds(design, envelope, arithmetic, y, u)
    size = envelope.weights @ np.concatenate([y.peak, u.peak, filtered.state.peak, [errors.peak]]) * 1.01

    gains = np.column_stack(
        [envelope.initial, envelope.geometric / (1 - envelope.ratio), envelope.tail, envelope.taps]
    )
    about = "each row's threshold from decay^k, the mean and the peak of the older eb, and the newer eb"
    terms = arithmetic.gain("envelope", gains, errors.terms, about, unit=residual.unit)
    frozen, room = envelope.level + envelope.rounding * size, residual.error + _rounding(terms, arithmetic)
    level = (frozen + room) * (1 + 4 * EPSILON)
    share = arithmetic.require_room(room, _width(envelope, frozen, errors, residual))
    stored = arithmetic.constant("level", level, residual.unit, "each threshold's constant part", up=True)
    excess = (
        stored.values * residual.unit - envelope.level + _rounding(terms, arithmetic) + gains @ errors.excess
    )

    relations = rounded_relations(design, envelope, arithmetic, y, u, size)
    taps = max(_FEWEST_TAPS, 1 << (envelope.taps.shape[1] - 1).bit_length())
    return Part(
        header,
        (
            *filtered.fields,
            *errors.fields,
            padded(terms.fields[0], len(gains) * (3 + taps)),
            *terms.fields[1:],
            stored,
            small_integer("taps", envelope.taps.shape[1], "how many of the newer eb are weighed one by one"),
            *relations.fields,
        ),
        sizes={"ORDER": len(generator.F), "TAPS": taps, **relations.sizes},
        test=Test(partial(_margin, _Gaps(residual.error, excess, relations)), residual),
        notes=(
            "The rounded residual generator is proved stable. While the signals are within their ranges, "
            f"the design's promise holds: rounding widens the envelope by {share:.2%}"
            + (f", and the parity relations by {relations.share:.2%}." if envelope.relations else "."),
        ),
    )


def _rounding(gain: Gain, arithmetic: Arithmetic) -> Floats:
    """The error of a gain whose output may be added to a level."""
    return gain.output.error + arithmetic.sum_error(gain.output.peak, 2)


def _width(envelope: Envelope, frozen: Floats, errors: "_ErrorBounds", residual: Signal) -> Floats:
    """What rounding is measured against. Where nothing but rounding sets a threshold, that is the range."""
    typical = envelope.transmission_gain * errors.in_silence / 4
    return np.where(2 * envelope.level + typical > frozen, frozen + typical, residual.peak / 50)


class _ErrorBounds:
    """The bounds eb on the transmission error, which C only ever rounds up."""

    def __init__(self, design: Design, e: Envelope, arithmetic: Arithmetic, y: Signal, u: Signal) -> None:
        M = np.linalg.cholesky(trigger_weight(design.case.tables.trigger, len(y))).T
        scale = 2.0 ** -np.round(np.log2(np.linalg.norm(np.abs(M) @ y.peak)))  # Squares must fit float32.
        weighted = arithmetic.gain("held_weight", scale * M, y, "a root of omega", common=True)
        norm = arithmetic.norm(weighted.output)
        reach = np.zeros(len(u) + 1) if e.reach is None else e.reach
        self.in_silence = float(e.relative * norm.peak[0] / scale + e.absolute)
        self.peak = 1.01 * max(self.in_silence, norm.peak[0] / scale + reach[:-1] @ u.peak + reach[-1])
        unit = float(arithmetic.units(1.05 * self.peak))

        shares = np.array([[e.relative], [1.0]]) / scale
        held = arithmetic.gain(
            "held_share", shares, norm, "eb in silence and after a loss, from |y|", unit=unit
        )
        drive = arithmetic.gain("reach", reach[None, :-1], u, "eb after a loss, from |u|", unit=unit)
        room = _rounding(held, arithmetic) + np.append(0, _rounding(drive, arithmetic))
        floor = (np.array([e.absolute, reach[-1]]) + room) * (1 + 4 * EPSILON)
        exact = np.array([e.decay, e.ratio, 1 - e.ratio, e.memory])
        rates, rounded = _rates(exact, arithmetic)
        about = "the constant parts of eb in silence and after a loss"
        self.fields = (
            *weighted.fields,
            *held.fields,
            *drive.fields,
            arithmetic.constant("held_floor", floor, unit, about, up=True),
            rates,
        )

        # A term that is rounded up at each step comes to rest some steps' worth above the exact one.
        lifetime = 1 / (1 - rounded)
        slower = (rounded - exact + 2 * EPSILON) * lifetime
        self.stretch = float(max(rounded[2] * lifetime[1] - 1, 0) + 4 * EPSILON * lifetime[1])
        step = unit * arithmetic.fixed
        eb = 2 * room.max() + step * (1 + lifetime[3]) + slower[3] * reach[:-1] @ u.peak
        taps = e.taps.shape[1]
        self.excess = np.array(
            [
                lifetime[0] * arithmetic.fixed / ONE + slower[0],
                eb * (1 + self.stretch) + 2 * step * lifetime[1] + slower[1] * self.peak,
                eb + step * lifetime[0] + slower[0] * self.peak,
                *[eb] * taps,
            ]
        )
        peaks = np.array([1, 2 * (1 + self.stretch) * self.peak, *[self.peak] * (1 + taps)])
        units = np.array([1 / ONE if arithmetic.fixed else 1, *[unit] * (2 + taps)])
        self.terms = Signal(peaks, units, np.zeros(len(peaks)))


def _rates(exact: Floats, arithmetic: Arithmetic) -> tuple[Field, Floats]:
    about = "decay, ratio, 1 - ratio and memory, rounded up"
    if arithmetic.fixed:
        field = Field("rates", np.ceil(exact * 2**15).astype(np.uint16), f"{about}, in units of 2^-15")
    else:
        field = reals("rates", exact * (1 + 3 * EPSILON), about)
    rounded = field.values / 2.0 ** (15 * arithmetic.fixed)
    if (rounded[[0, 1, 3]] >= 1).any():
        raise Infeasible(f"in {arithmetic.name} the envelope would never fade", remedy=arithmetic.remedy)
    return field, np.minimum(rounded.astype(float), 1 - 1e-12)


@dataclass(frozen=True)
class _Gaps:
    """How far C may be from Python: in each residual, and above it in each threshold."""

    residual: Floats
    excess: Floats
    relations: RoundedRelations


def _margin(gaps: _Gaps, trace: Trace) -> Floats:
    size, limit, statistic = np.abs(trace.residual), trace.extras["envelope"], trace.statistic
    highest = ((size + gaps.residual) / (limit + gaps.residual)).max(axis=1)
    lowest = ((size - gaps.residual) / (limit + gaps.excess)).max(axis=1)
    from_relation = statistic > (size / limit).max(axis=1)
    relation = (statistic - gaps.relations.share) / (1 + gaps.relations.share)
    lowest = np.where(from_relation, np.maximum(lowest, relation), lowest)
    highest = np.maximum(highest, statistic + gaps.relations.share)
    return np.asarray(np.maximum(highest - statistic, statistic - lowest) + 1e-5 * (1 + statistic))
