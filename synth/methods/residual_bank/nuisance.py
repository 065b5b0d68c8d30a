"""What the residuals cannot ignore, and must attenuate."""

import math

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.methods.residuals.amplitudes import input_peaks
from synth.methods.residuals.envelope import trigger_weight
from synth.numerics.covariance import factor
from synth.numerics.modes import spectral_radius

_LOOK = 100


def nuisance(case: Case, decoupled: tuple[int, ...]) -> Floats:
    """[B; D] for sources of size 1: disturbances at their bounds, noise at one deviation, the trigger."""
    disturbances, noise, M = _sources(case)
    transmission = np.vstack([np.zeros_like(case.model.C.T), transmission_error(case) * np.linalg.inv(M)])
    columns = np.hstack([np.delete(disturbances, decoupled, axis=1), noise, transmission])
    return columns[:, columns.any(axis=0)]


def transmission_error(case: Case) -> float:
    """How far a held reading is typically off, in the trigger's norm."""
    model, trigger = case.model, case.tables.trigger
    if trigger.kind != "relative":
        return trigger.delta or 0.0
    disturbances, noise, M = _sources(case)
    inputs = np.vstack([model.B, model.D]) * input_peaks(case)
    return math.sqrt(trigger.delta or 0.0) * _typical_reading(
        case, M, np.hstack([disturbances, noise]), inputs
    )


def _sources(case: Case) -> tuple[Floats, Floats, Floats]:
    """[B; D] of the disturbances and of the noise, and the M for which |M y| is the trigger's norm."""
    model = case.model
    return (
        np.vstack([model.Bd, model.Dd]) * model.bound,
        factor(np.block([[model.Q, model.S], [model.S.T, model.R]])),
        np.linalg.cholesky(trigger_weight(case.tables.trigger, len(model.C))).T,
    )


def _typical_reading(case: Case, M: Floats, white: Floats, steps: Floats) -> float:
    """The size of M y under these white and constant signals, with any growth of the plant taken out."""
    model, n = case.model, len(case.model.A)
    A, columns = model.A / max(1.0, spectral_radius(model.A)), np.hstack([white, steps])
    x, responses = columns[:n], [M @ columns[n:]]
    for _ in range(_LOOK):
        x, responses = A @ x, [*responses, M @ model.C @ x]
    to_white, to_steps = np.split(np.array(responses), [white.shape[1]], axis=2)
    return float(np.linalg.norm(to_white) + np.linalg.norm(to_steps.cumsum(axis=0), axis=(1, 2)).max())
