"""Rounding a constant-gain residual generator for generator.c."""

import numpy as np

from synth.case import Model
from synth.export.arithmetic import Arithmetic, Signal, joined
from synth.export.filters import Filter, Opening, rounded_filter
from synth.methods.residuals import Generator
from synth.methods.residuals.envelope import Start


def rounded_generator(
    model: Model, generator: Generator, start: Start | None, arithmetic: Arithmetic, y: Signal, u: Signal
) -> Filter:
    """Its C needs the `generator_sizes`."""
    g, known = generator.fitted(model), joined(y, u)
    system = (g.F, np.hstack([g.L, g.O]), -g.N, np.hstack([g.V, -g.Q]))
    if start is None or not start.samples:
        return rounded_filter(arithmetic, "generator", system, known, g.T @ model.x0)
    expected = np.abs(g.T) @ (np.abs(model.x0) + model.x0_bound)
    opening = Opening(start.gain.reshape(len(g.F), start.samples, len(known)), expected)
    return rounded_filter(arithmetic, "generator", system, known, opening)


def generator_sizes(generator: Generator, start: Start | None, *, restarts: bool = False) -> dict[str, int]:
    opening = {"OPENING": start.samples, "RESTARTS": int(restarts)} if start and start.samples else {}
    return {"ORDER": len(generator.F), **opening}
