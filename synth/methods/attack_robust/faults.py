"""What faults do to a filter: whether they show, can be estimated, and can be named."""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Model
from synth.methods.attack_robust.filters import Fitted
from synth.methods.attack_robust.transforms import Units

_STEPS = 600
_DISTINCT = 1e-5


@dataclass(frozen=True)
class Signatures:
    """The whitened residual's response to a unit step in each fault."""

    peak: Floats
    """Its largest norm."""
    steady: Floats
    """(residuals, faults), once the transient is over."""
    visible: Flags

    @property
    def estimable(self) -> Flags:
        """A constant value of the fault cannot be mistaken for health, or for any mix of the others."""
        _, gains, rows = np.linalg.svd(self.steady / np.where(self.visible, self.peak, np.inf))
        hidden = rows[(gains > _DISTINCT).sum() :]
        return np.asarray(np.linalg.norm(hidden, axis=0) < np.sqrt(_DISTINCT))


def signatures(fitted: Fitted, model: Model, units: Units) -> Signatures:
    parts, Phi = fitted.filter, fitted.Phi
    driving = fitted.entry @ np.vstack([model.Bf, model.Df])
    seen, direct = parts.W @ parts.Cs, parts.W @ parts.S1 @ model.Df
    steady = seen @ np.linalg.solve(np.eye(len(Phi)) - Phi, driving) + direct
    peak, error = np.linalg.norm(steady, axis=0), np.zeros_like(driving)
    for _ in range(_STEPS):
        peak = np.maximum(peak, np.linalg.norm(seen @ error + direct, axis=0))
        error = Phi @ error + driving

    def uncancelled(rows: Floats, entry: Floats, scale: Floats) -> Floats:
        return np.asarray(np.linalg.norm(rows * scale) * np.linalg.norm(entry / scale[:, None], axis=0))

    size = uncancelled(seen @ parts.N, model.Bf, units.states)
    size += uncancelled(np.vstack([seen @ fitted.E, parts.W @ parts.S1]), model.Df, units.outputs)
    size += uncancelled(parts.W @ parts.S1, model.C @ model.Bf, units.outputs)
    return Signatures(peak, steady, peak > 1e-10 * size)


def names_of(model: Model, chosen: Flags) -> str:
    return ", ".join(repr(name) for name, picked in zip(model.faults, chosen, strict=True) if picked)


def dwell(estimator: Fitted, levels: Floats) -> int:
    """Samples for which one estimate alone must be over its level before its fault is named.

    A step in one fault disturbs the others' estimates for a while. The wait is longer than all the
    time for which one of those stands higher, against its level, than the right one.
    """
    q, Phi = len(levels), estimator.Phi
    error, misleading = np.eye(len(Phi))[:, -q:], np.zeros(q, dtype=int)
    for _ in range(10 * _STEPS):
        error = Phi @ error
        heights = np.abs(np.eye(q) - error[-q:]) / levels[:, None]
        misleading += heights.max(axis=0) > heights.diagonal()
    return int(misleading.max()) + 2
