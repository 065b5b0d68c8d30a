"""The least constant fault that is sure to be found.

A healthy residual may sit anywhere within the envelope, so a fault is sure to be found once its own
part is twice the widest that the envelope can be. Under a relative trigger that width grows with
the measurement, and so with the inputs and with the fault itself. The figures hold on a clean link,
once the initial state has faded, for any input no larger than the scenarios'. An unstable plant's
signals are bounded over the longest scenario only.
"""

from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.arrays import Floats
from synth.case import Case
from synth.methods.residuals.envelope import Envelope
from synth.methods.residuals.generator import Generator
from synth.methods.residuals.growth import Growth
from synth.methods.residuals.typical import input_peaks
from synth.methods.residuals.window import Window, patterns

_CANCELLED = 1e-9
"""A response that is no more than this share of its peak is taken to be a rounded zero."""
_NO_WIDTH = 1e-90
"""Where nothing but the fault acts on the plant, only underflow is left in the envelope."""


def certain_amplitudes(
    case: Case, generator: Generator, envelope: Envelope, *, steady: bool = False
) -> Floats:
    """(rows, faults): what takes a row over its envelope at some time, or if `steady` for good; else inf."""
    g, rows = generator.fitted(case.model), len(envelope.level)
    growth = Growth(case, g, envelope, input_peaks(case))
    transmission = envelope.transmission_gain
    healthy = envelope.level + transmission * growth.eb + envelope.rounding * growth.size
    amplitudes = np.empty((rows, len(case.model.faults)))
    persistence = case.tables.detector.persistence if case.tables.detector else 1
    for fault, (residual, eb, size) in enumerate(growth.faults):
        gain = abs(residual) - 2 * (np.outer(eb, transmission) + np.outer(size, envelope.rounding))
        gain -= _CANCELLED * abs(residual).max(axis=0)
        # The last row is the steady state, which lasts.
        gain = np.vstack([gain, np.repeat(gain[-1:], persistence - 1, axis=0)])
        best = gain[-1] if steady else sliding_window_view(gain, persistence, axis=0).min(axis=2).max(axis=0)
        amplitudes[:, fault] = _ratio(2 * healthy, best)
    return amplitudes


def parity_amplitudes(case: Case, generator: Generator, envelope: Envelope) -> tuple[Floats, Floats]:
    """(relations, faults): what each relation is sure to find if it applies; and (faults): what some must."""
    model, trigger = case.model, case.tables.trigger
    never = np.full(len(model.faults), np.inf)
    if not envelope.relations:
        return np.zeros((0, len(never))), never
    growth = Growth(case, generator.fitted(model), envelope, input_peaks(case))
    sizes = np.array([response.size[-1] for response in growth.faults])
    each = np.array(
        [
            _ratio(
                2 * (r.level + r.rounding * growth.size),
                abs(r.on_y.ravel() @ Window(model, r.lags).fault) - 2 * r.rounding * sizes,
            )
            for r in envelope.relations
        ]
    )
    longest_gap = 1 if trigger.kind == "periodic" else trigger.max_interval
    persistent = case.tables.detector is not None and case.tables.detector.persistence > 1
    if longest_gap is None or (persistent and longest_gap > 1):
        return each, never
    possible = islice(patterns(len(envelope.relations[0].lags), longest_gap), len(each) + 1)
    by_pattern = [each[[r.lags == lags for r in envelope.relations]] for lags in possible]
    return each, np.max([found.min(axis=0, initial=np.inf) for found in by_pattern], axis=0)


def _ratio(width: Floats | float, gain: Floats) -> Floats:
    width = np.where(np.less(width, _NO_WIDTH), 0.0, width)
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.where(gain > 0, width / gain, np.inf), nan=np.inf, posinf=np.inf)
