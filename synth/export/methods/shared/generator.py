"""Rounding a constant-gain residual generator for generator.c."""

import numpy as np

from synth.case import Model
from synth.export.arithmetic import Arithmetic, Signal, joined
from synth.export.filters import Filter, rounded_filter
from synth.methods.residuals import Generator


def rounded_generator(
    model: Model, generator: Generator, arithmetic: Arithmetic, y: Signal, u: Signal
) -> Filter:
    """Its C needs the size ORDER."""
    g = generator.fitted(model)
    system = (g.F, np.hstack([g.L, g.O]), -g.N, np.hstack([g.V, -g.Q]))
    return rounded_filter(arithmetic, "generator", system, joined(y, u), g.T @ model.x0)
