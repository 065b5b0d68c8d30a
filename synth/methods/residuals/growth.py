"""How large the envelope's terms eb and size get: in a healthy plant, and under a constant fault."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.methods.moving import covering
from synth.methods.residuals.envelope import READING, Envelope, trigger_weight
from synth.methods.residuals.signals import SURE, initial_box, noise_entry
from synth.methods.residuals.sums import covariance_root, horizon, impulse_rows
from synth.methods.residuals.typical import drive_limits, input_peaks, loop_peaks
from synth.numerics.digits import rounded_up
from synth.numerics.modes import spectral_radius, steps_to_grow, unstable_modes

_LONGEST_LOOK, _DEFAULT_STEPS, _RUNAWAY = 10_000, 200, 10
_SPARED = 0.005
"""The share of a threshold that the last digits of large inputs may take."""


class Range(NamedTuple):
    """How far the inputs and the healthy readings may be from the operating point, for a figure to hold."""

    inputs: Floats
    readings: Floats


def signal_range(case: Case, envelope: Envelope) -> Range:
    """That of the scenarios. Unless the trigger is relative, only rounding limits it, so it is far wider.

    It then has all that a limited drive can apply, and as much of what that causes as rounding allows.
    """
    inputs, (from_inputs, otherwise) = input_peaks(case), _reading_peaks(case)
    readings = loop_peaks(case)[0] if case.watches_applied_input else otherwise + from_inputs @ inputs
    if not envelope.relative and len(inputs):
        shape = np.where(inputs > 0, inputs, inputs.max() or 1.0)
        size = envelope.weights[: len(readings) + len(inputs)] @ np.append(from_inputs @ shape, shape)
        shares = [*envelope.rounding / envelope.level, *(r.rounding / r.level for r in envelope.relations)]
        widest = shape * min(_SPARED / max(max(shares) * size, 1e-100), 1e6)
        inputs, readings = np.maximum(inputs, widest), np.maximum(readings, otherwise + from_inputs @ widest)
        if np.isfinite(limits := drive_limits(case)).all():
            spared = _SPARED / np.maximum(max(shares) * envelope.weights[: len(readings)], 1e-100)
            caused = np.minimum(otherwise + from_inputs @ limits, spared / len(readings))
            inputs, readings = limits, np.maximum(readings, caused)
    return Range(rounded_up(inputs), rounded_up(readings))


@lru_cache(maxsize=4)
def _reading_peaks(case: Case) -> tuple[Floats, Floats]:
    """The largest readings for each unit of an input, and from all else. An unstable plant gets one run."""
    model, stable = covering(case), not unstable_modes(case.model.A)
    if stable:
        lags = horizon(max(spectral_radius(model.A), 0.5), *model.C.shape)
    else:
        longest = max((scenario.steps for scenario in case.tables.scenario), default=_DEFAULT_STEPS)
        lags = math.ceil(min(longest, _LONGEST_LOOK, steps_to_grow(model.A, _RUNAWAY)))
    rows, (Bw, Dw) = impulse_rows(model.A, model.C, lags), noise_entry(model)

    def reach(B: Floats, D: Floats) -> Floats:
        # A very slow plant is still on its way after the last lag.
        lasting = model.C @ np.linalg.solve(np.eye(len(B)) - model.A, B) + D if stable else 0 * D
        return np.asarray(np.maximum(abs(rows @ B).sum(axis=0) + abs(D), abs(lasting)))

    first = np.column_stack([model.x0, initial_box(model), SURE * covariance_root(model.P0)])
    otherwise = reach(model.Bd, model.Dd) @ model.bound + abs(rows @ first).sum(axis=2).max(axis=0)
    variance = ((rows @ Bw) ** 2).sum(axis=(0, 2)) + (Dw**2).sum(axis=1)
    return reach(model.B, model.D), otherwise + SURE * np.sqrt(variance)


class Growth:
    """The largest eb and size in a healthy plant, and what a unit of each fault has added by each lag."""

    def __init__(self, case: Case, envelope: Envelope, lags: int) -> None:
        model, self.range = case.model, signal_range(case, envelope)
        omega, (p, m) = trigger_weight(case.tables.trigger, len(model.C)), model.D.shape
        on_y, on_u, on_eb = envelope.weights[:p], envelope.weights[p : p + m], envelope.weights[-1]
        readings = self.range.readings + 2 * READING * (self.range.readings + abs(model.y0))
        self.eb = envelope.absolute + envelope.relative * math.sqrt(readings @ abs(omega) @ readings)
        self.size = float(on_y @ readings + on_u @ self.range.inputs + on_eb * self.eb)
        with np.errstate(over="ignore", invalid="ignore"):
            y = step_response(model.A, model.Bf, model.C, model.Df, lags, settles=envelope.stable_plant)
            norms = np.sqrt(np.einsum("lif,ij,ljf->lf", y, omega, y))
            peaks, norms = (np.maximum.accumulate(np.nan_to_num(abs(it), nan=1e300)) for it in (y, norms))
            self.fault_eb = envelope.relative * norms
            """(lags + 1, faults). The last row is the steady state."""
            self.fault_size = on_y @ peaks + on_eb * self.fault_eb
        if not envelope.stable_plant:  # It has no steady state, so it gets a run's length.
            longest = max((scenario.steps for scenario in case.tables.scenario), default=_DEFAULT_STEPS)
            for growing in (self.fault_eb, self.fault_size):
                growing[-1] = growing[min(longest, lags)]


def step_response(A: Floats, B: Floats, C: Floats, D: Floats, lags: int, *, settles: bool = True) -> Floats:
    """(lags + 1, outputs, inputs): at each lag of a unit step, and last in the steady state if it settles."""
    response = D + np.cumsum(np.concatenate([[0 * D], impulse_rows(A, C, lags - 1) @ B]), axis=0)
    if settles:
        response[-1] = C @ np.linalg.solve(np.eye(len(A)) - A, B) + D
    return np.asarray(response)
