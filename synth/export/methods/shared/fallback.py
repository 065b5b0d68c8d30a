"""Rounding the fallback relations for envelope.c."""

from dataclasses import replace

import numpy as np

from synth.case import Model
from synth.export.arithmetic import Arithmetic, Signal, joined
from synth.export.methods.shared.parity import RoundedRelations, scaled_row, small_integer
from synth.methods.residuals.envelope import Fallback


def rounded_fallback(
    model: Model, fallback: Fallback | None, arithmetic: Arithmetic, y: Signal, u: Signal
) -> RoundedRelations:
    """Each limit allows for the last digits of signals at the ends of their ranges."""
    if fallback is None:
        return RoundedRelations((), {}, 0.0)
    samples = fallback.weights.shape[1] // sum(model.D.shape)
    history = joined(*[y, u] * samples)
    healthy = fallback.level + 1.01 * fallback.rounding @ (history.peak + history.error)
    about = "each fallback relation's weights on the last readings and inputs, newest first"
    least = np.maximum(healthy, np.abs(fallback.weights) @ history.error)
    pairs = zip(fallback.weights, healthy, least, strict=True)
    rows, limits = zip(
        *(scaled_row("fallback", w, most, history, about, arithmetic, first) for w, most, first in pairs),
        strict=True,
    )
    fields = [
        replace(alike[0], values=np.concatenate([field.values.ravel() for field in alike]))
        for alike in zip(*(row.fields for row in rows), strict=True)
    ]
    uses = small_integer("fallback_uses", fallback.outputs_used(model), "the outputs that each of them needs")
    sizes = {"FALLBACKS": len(rows), "FALLBACK_SAMPLES": samples}
    return RoundedRelations((*fields, uses), sizes, float((limits / fallback.level).max()) - 1)
