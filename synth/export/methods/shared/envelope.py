"""Rounding a generator and its envelope for envelope.c.

Whatever rounding may take from a threshold, or add to a residual, is then added to the level.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from synth.arrays import Flags, Floats
from synth.designs import Design
from synth.errors import Infeasible
from synth.export.arithmetic import Arithmetic, Gain, Held, Signal, joined
from synth.export.layout import Field, Limit, reals
from synth.export.methods.shared.fallback import rounded_fallback
from synth.export.methods.shared.generator import generator_sizes, rounded_generator
from synth.export.methods.shared.parity import ONE, Size, padded, rounded_relations, small_integer
from synth.export.program import Part, Test
from synth.export.stimulus import Survey
from synth.methods.residuals import Envelope, Generator
from synth.methods.residuals.envelope import Start, trigger_weight
from synth.monitor import Trace

_FEWEST_TAPS = 4
_FINEST = 1e-3
"""A threshold below this share of its row's terms may be widened: few digits could not keep it."""


def envelope_part(
    design: Design,
    generator: Generator,
    envelope: Envelope,
    header: Path,
    arithmetic: Arithmetic,
    y: Held,
    u: Signal,
) -> Part:
    """The remote part of a method whose `header` includes envelope.h."""
    filtered = rounded_generator(design.model, generator, envelope.start, arithmetic, y, u)
    residual, errors = filtered.output, _ErrorBounds(design, envelope, arithmetic, y, u)
    size = _size(envelope, arithmetic, (y, u, filtered.state), errors)

    on_eb = np.column_stack([envelope.geometric / (1 - envelope.ratio), envelope.tail, envelope.taps])
    gains = np.column_stack([*errors.starts, on_eb * errors.scale])
    first_digits = envelope.start.surge * envelope.start.on_size * size.constant if envelope.start else 0.0
    gains[:, 0] += first_digits
    terms, doubt = _threshold_gain(gains, errors.terms, residual, arithmetic)
    frozen, room = envelope.level + envelope.rounding * size.constant, residual.error + doubt
    level = (frozen + room) * (1 + 4 * arithmetic.epsilon)
    stored = arithmetic.constant("level", level, residual.unit, "each threshold's constant part", up=True)
    added, (usual, tolerable) = stored.values * residual.unit - envelope.level, _yardsticks(design, generator)
    excess = added + doubt + first_digits + gains @ errors.excess

    relations = rounded_relations(design, envelope, arithmetic, y.sent, u, size)
    fallback = rounded_fallback(design.model, envelope.fallback, arithmetic, y.sent, u)
    widening = float((added / usual).max())
    # Any widening is a reason to try narrower ranges or more digits; only too much of it in a row, to refuse.
    felt = max(widening, relations.share) if arithmetic.most_room < Arithmetic.most_room else 0
    arithmetic.require_room(max(felt, (added / tolerable).max()), 1.0)
    taps = max(_FEWEST_TAPS, 1 << (envelope.taps.shape[1] - 1).bit_length())
    weighed = small_integer("taps", envelope.taps.shape[1], "how many of the newer eb are weighed one by one")
    starts = len(errors.starts)
    return Part(
        header,
        (
            *filtered.fields,
            *errors.fields,
            padded(terms.fields[0], len(gains) * (starts + 2 + taps)),
            *terms.fields[1:],
            stored,
            weighed.within(Limit(1, taps)),
            *size.fields,
            *relations.fields,
            *fallback.fields,
        ),
        sizes=generator_sizes(generator, envelope.start, restarts=envelope.restarts)
        | {"STARTS": starts, "TAPS": taps, **relations.sizes, **fallback.sizes, **size.macros},
        test=Test(Margin(residual.error, excess, relations.share, fallback.share), residual),
        notes=(_note(widening, relations.share, fallback.share),),
    )


def _size(e: Envelope, arithmetic: Arithmetic, signals: tuple[Signal, ...], errors: "_ErrorBounds") -> Size:
    """The envelope's `size`, from the signals y, u and z.

    Float64 tracks it as Python does. The narrower formats take the most that it can be, which costs
    no more than their own rounding does.
    """
    known = joined(*signals)
    if arithmetic.real is not np.float64:
        return Size(float(e.weights @ np.append(known.peak, errors.peak)) * 1.01)
    on_held, on_z = np.split(e.weights[:-1], [len(known) - len(signals[-1])])
    weights = np.concatenate([on_z, on_held, e.weights[-1:] * errors.scale])[None]
    raised = 1 + (weights.size + 8) * arithmetic.epsilon
    fields: tuple[Field, ...] = (
        reals("size_weights", weights * raised, "the signals' size, from the fading peaks of z, y, u and eb"),
        reals("size_memory", e.memory * (1 + 2 * arithmetic.epsilon), "what a peak keeps at each step"),
        reals("rounding", e.rounding, "each threshold's part per unit of that size"),
    )
    if e.start:
        about = "what the size of the first samples adds to the surge"
        fields += (reals("surge_on_size", e.start.on_size / errors.scale * raised, about),)
    return Size(float(e.weights[:-1] @ known.error) * 1.01, fields)


def _yardsticks(design: Design, generator: Generator) -> tuple[Floats, Floats]:
    """Each row's usual threshold in a healthy run, and what rounding must stay small beside."""
    survey = Survey(design)
    usual, wide = np.quantile(survey.healthy().extras["envelope"], [0.5, 0.9], axis=0)
    terms = np.abs(generator.folded().V) @ np.abs(survey.stimulus(0).y - design.model.y0).max(axis=0)
    return usual, np.maximum(wide, _FINEST * terms)


def _note(rows: float, relations: float, fallback: float) -> str:
    def share(value: float) -> str:
        return f"{value:.2%}" if value < 1 else f"a factor of {1 + value:.3g}"

    return (
        "The rounded residual generator is proved stable. While the signals are within their ranges, "
        f"rounding raises no false alarm: it widens the envelope by up to {share(rows)}"
        + (f", and the parity relations by up to {share(relations)}." if relations else ".")
        + (" A fault may need to be that much larger to be found." if max(rows, relations) > 0.1 else "")
        + (
            f" While readings are missing, it widens the limits by up to {share(fallback)}."
            if fallback
            else ""
        )
    )


def _threshold_gain(
    gains: Floats, terms: Signal, residual: Signal, arithmetic: Arithmetic
) -> tuple[Gain, Floats]:
    """The gain, and how much too low it may put each threshold.

    No term is negative, so in floating point the error is relative, and slightly larger gains make up for it.
    """
    about = "each row's threshold from decay^k, the mean and the peak of the older eb, and the newer eb"
    raised = gains if arithmetic.fixed else gains * (1 + (len(terms) + 4) * arithmetic.epsilon)
    gain = arithmetic.gain("envelope", raised, terms, about, unit=residual.unit)
    return gain, gain.output.error if arithmetic.fixed else arithmetic.sum_error(
        0 * residual.unit, 8 * len(terms)
    )


class _ErrorBounds:
    """The bounds eb on the transmission error. C rounds them up, and holds them divided by `scale`."""

    def __init__(self, design: Design, e: Envelope, arithmetic: Arithmetic, y: Signal, u: Signal) -> None:
        M = e.relative * np.linalg.cholesky(trigger_weight(design.case.tables.trigger, len(y))).T
        reach = np.zeros(len(u) + 1) if e.reach is None else e.reach
        in_silence = float(np.linalg.norm(np.abs(M) @ y.peak) + e.absolute)
        first = None if e.start is None else e.start.reach
        from_first = 0.0 if first is None else first @ joined(y, u).peak
        self.peak = 1.01 * max(in_silence, reach @ np.append(u.peak, 1) + from_first, 1e-100)
        self.scale = 2.0 ** np.ceil(np.log2(self.peak))  # Squares in odd units would not fit float32.
        unit, one = float(arithmetic.units(1.05 * self.peak / self.scale)), 1 / ONE if arithmetic.fixed else 1

        weighted = arithmetic.gain("relative", M / self.scale, y, "its norm of y is eb in silence", unit=unit)
        sizes, about = (
            joined(u, Signal(np.ones(1), np.full(1, one), np.zeros(1))),
            "eb after a loss, from [|u|; 1]",
        )
        doubt = arithmetic.gain("reach", reach[None] / self.scale, sizes, about, unit=unit).output.error[0]
        opening: tuple[Field, ...] = ()
        if first is not None:
            what = "what the first sample's |[y; u]| adds to eb after a loss"
            added = arithmetic.gain("first_reach", first[None] / self.scale, joined(y, u), what, unit=unit)
            opening = added.fields
            doubt += added.output.error[0] + float(arithmetic.sum_error(self.peak / self.scale, 2))
        raised = reach / self.scale + np.append(0 * u.peak, 2 * doubt)
        unknown = arithmetic.gain("reach", raised[None], sizes, about, unit=unit)
        room = arithmetic.norm(weighted.output).error[0] + arithmetic.sum_error(in_silence / self.scale, 2)
        floor = e.absolute / self.scale + room
        absolute = arithmetic.constant("absolute", floor, unit, "the constant part of eb in silence", up=True)
        # The case decides, so that a retuned design keeps the layout.
        uncertain = e.start or design.model.x0_bound.any() or design.model.P0.any()
        early = [e.early_term] if e.early or uncertain else []
        surge = [e.start.surge * self.scale] if e.start and _surges(design, e.start, arithmetic) else []
        self.starts = [e.initial, *(term.height for term in early), *surge]
        exact = np.array([e.decay, e.ratio, 1 - e.ratio, *(term.decay for term in early)])
        rates, rounded = _rates(exact, arithmetic)
        relative = weighted.fields if design.case.tables.trigger.kind == "relative" else ()
        self.fields = (*relative, absolute, *unknown.fields, *opening, rates)

        # A term that is rounded up at each step comes to rest some steps' worth above the exact one.
        lifetime, step, largest = 1 / (1 - rounded[:2]), unit * arithmetic.fixed, self.peak / self.scale
        slower = (rounded[:2] - exact[:2] + 2 * arithmetic.epsilon) * lifetime
        stretch = rounded[2] * lifetime[1] + 4 * arithmetic.epsilon * lifetime[1]
        eb, taps = max(2 * room, 4 * doubt) + step, e.taps.shape[1]
        decays = np.delete([exact, rounded], [1, 2], axis=1)
        fading = (arithmetic.fixed / ONE + decays[1] - decays[0] + 2 * arithmetic.epsilon) / (1 - decays[1])
        mean = eb * stretch + 2 * step * lifetime[1] + (slower[1] + stretch - 1) * largest
        peak = eb + step * lifetime[0] + slower[0] * largest
        self.excess = np.array([*fading, *[peak] * len(surge), mean, peak, *[eb] * taps])
        peaks = [*[1] * len(fading), *[largest] * len(surge), 2 * stretch * largest, *[largest] * (1 + taps)]
        units = [*[one] * len(fading), *[unit] * (len(surge) + 2 + taps)]
        self.terms = Signal(np.array(peaks), np.array(units), np.zeros(len(peaks)))


def _surges(design: Design, start: Start, arithmetic: Arithmetic) -> bool:
    """Otherwise the surge is a constant, which joins `initial`."""
    held = start.samples > 1 and design.case.tables.trigger.kind != "periodic"
    return held or arithmetic.real is np.float64


def _rates(exact: Floats, arithmetic: Arithmetic) -> tuple[Field, Floats]:
    about = "decay, ratio, 1 - ratio and any early decay, rounded up"
    if arithmetic.fixed:
        field = Field("rates", np.ceil(exact * 2**15).astype(np.uint16), f"{about}, in units of 2^-15")
    else:
        field = arithmetic.stored(reals("rates", exact * (1 + 3 * arithmetic.epsilon), about))
    rounded = field.values / 2.0 ** (15 * arithmetic.fixed)
    if (rounded[:2] >= 1).any():
        raise Infeasible(
            f"in {arithmetic.name} the threshold would never come down from its start",
            remedy=arithmetic.more_digits,
        )
    return field, rounded.astype(float)


@dataclass(frozen=True)
class Margin:
    """How far C may be from Python: in each residual, above it in each threshold, and in the relations."""

    residual: Floats
    excess: Floats
    relations: float
    fallback: float

    def __call__(self, trace: Trace) -> Floats:
        lowest, highest = (shares.max(axis=1) for shares in self._shares(trace))
        statistic = trace.statistic
        from_relation = statistic > (np.abs(trace.residual) / trace.extras["envelope"]).max(axis=1)
        untested = np.isnan(trace.extras.get("fallback", np.nan))
        share = np.where(untested, self.relations, max(self.relations, self.fallback))
        relation = (statistic - share) / (1 + share)
        lowest = np.where(from_relation, np.maximum(lowest, relation), lowest)
        highest = np.maximum(np.maximum(highest, statistic), (statistic + share) / (1 + share))
        return np.asarray(np.maximum(highest - statistic, statistic - lowest) + 2e-5 * (1 + statistic))

    def near_rows(self, trace: Trace) -> Flags:
        """(steps, rows): where a row may fire in Python and not in C. The other way round it cannot."""
        lowest, highest = self._shares(trace)
        return (lowest <= 1 + 2e-5) & (highest >= 1 - 2e-5)

    def _shares(self, trace: Trace) -> tuple[Floats, Floats]:
        """The least and the most of its threshold that each row can use in C."""
        size, limit = np.abs(trace.residual), trace.extras["envelope"]
        return (size - self.residual) / (limit + self.excess), (size + self.residual) / (
            limit + self.residual
        )
