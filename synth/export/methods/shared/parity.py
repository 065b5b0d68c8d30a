"""Rounding the parity relations for envelope.c.

The table has room for every relation that the plant and the heartbeat could call for, so that a
design with another trigger level still loads as a block.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.designs import Design
from synth.export.arithmetic import Arithmetic, Gain, Signal, joined
from synth.export.layout import Field, Limit, reals
from synth.methods.residuals import Envelope
from synth.methods.residuals.envelope import Relation
from synth.methods.residuals.parity import possible_lags

ONE = 4096
"""The number 1 in fixed point."""


@dataclass(frozen=True)
class Size:
    """The signals' size, in proportion to which every limit allows for the readings' last digits."""

    constant: float
    """The part that goes into the levels."""
    fields: tuple[Field, ...] = ()
    """With which C tracks the rest, if there is any."""

    @property
    def macros(self) -> dict[str, int]:
        return {"TRACKS_SIZE": 1} if self.fields else {}


@dataclass(frozen=True)
class RoundedRelations:
    fields: tuple[Field, ...]
    sizes: dict[str, int]
    share: float
    """The most by which a limit was widened."""


def small_integer(name: str, values: ArrayLike, about: str) -> Field:
    return Field(name, np.asarray(values, dtype=np.uint8), about)


def padded(field: Field, length: int) -> Field:
    """Flat, and filled up with zeros."""
    return replace(field, values=np.pad(field.values.ravel(), (0, length - field.values.size)))


def rounded_relations(
    design: Design, envelope: Envelope, arithmetic: Arithmetic, y: Signal, u: Signal, size: Size
) -> RoundedRelations:
    relations = envelope.relations
    if not relations:
        return RoundedRelations((), {"RELATIONS": 0}, 0.0)
    rows, limits = zip(*(_row(r, arithmetic, y, u, size.constant) for r in relations), strict=True)
    share = max(limit / r.level for limit, r in zip(limits, relations, strict=True)) - 1

    packets, room = len(relations[0].lags), possible_lags(design.case)
    spans = [lags[-1] + 1 for lags in room]
    lengths = (len(room) * packets * len(y) + sum(spans) * len(u), len(room))
    fields = [
        padded(replace(alike[0], values=np.concatenate([f.values.ravel() for f in alike])), length)
        for alike, length in zip(zip(*(row.fields for row in rows), strict=True), lengths, strict=False)
    ]
    if size.fields:
        shares = np.divide([r.rounding for r in relations], limits)
        fields.append(
            padded(reals("parity_rounding", shares, "each limit's part per unit of size"), len(room))
        )
    lags = small_integer(
        "lags", [r.lags for r in relations], "the packets' ages for which each relation holds"
    )
    # The oldest packet's age sets the length of a relation's row, and the rows share one table.
    oldest = Limit(0, max(spans) - 1, total=sum(spans) - len(room) if len(u) else None)
    lags = lags.within(*[Limit(0, max(spans) - 1)] * (packets - 1), oldest)
    count = small_integer("relations", len(relations), "how many parity relations there are")
    count = count.within(Limit(0, len(room)))
    sizes = {"RELATIONS": len(room), "PACKETS": packets, "SPAN": max(spans)}
    return RoundedRelations((*fields, padded(lags, len(room) * packets), count), sizes, share)


def _row(relation: Relation, arithmetic: Arithmetic, y: Signal, u: Signal, size: float) -> tuple[Gain, float]:
    """The relation scaled to a limit of 1, and the limit that it was divided by."""
    history = joined(*[y] * len(relation.on_y), *[u] * len(relation.on_u))
    weights = np.concatenate([relation.on_y.ravel(), -relation.on_u.ravel()])
    about = "each relation's weights on the last packets and inputs, newest first"
    return scaled_row(
        "parity", weights, relation.level + relation.rounding * size, history, about, arithmetic
    )


def scaled_row(
    name: str,
    weights: Floats,
    healthy: float,
    history: Signal,
    about: str,
    arithmetic: Arithmetic,
    least: float = 0,
) -> tuple[Gain, float]:
    """The weights over a limit that leaves room for rounding beside a `healthy` value, and that limit."""
    limit = max(healthy, least)
    while True:
        row = arithmetic.gain(
            name, weights[None] / limit, history, about, unit=1 / ONE if arithmetic.fixed else 1
        )
        error = float(row.output.error[0]) + 2 * arithmetic.epsilon
        if healthy / limit + error <= 1:
            return row, limit
        limit = (healthy + error * limit) * (1 + error / 16)
