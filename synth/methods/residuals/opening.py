"""The plant's equations over the first samples, and the error of a state that is taken from them."""

import numpy as np

from synth.arrays import Floats
from synth.case import Model
from synth.methods.residuals.envelope import UNDERFLOW, UNIT
from synth.methods.residuals.signals import SURE, Magnitudes, noise_entry
from synth.methods.residuals.sums import SLACK, impulse_rows


class Opening:
    """`final` times the state after the samples, less the sum of on_y[j] y(j), in terms of what made them."""

    def __init__(self, model: Model, final: Floats, on_y: Floats) -> None:
        self._model, self.on_y = model, on_y
        weights = [final]
        for gain in on_y[::-1]:
            weights.append(weights[-1] @ model.A - gain @ model.C)
        self.first, self._later = weights[-1], np.array(weights[-2::-1])
        """The weight on the first state, and on the state after each sample."""
        self.on_u = self.through(model.B, model.D)
        self.bounded = self.through(model.Bd * model.bound, model.Dd * model.bound)
        self.noise = self.through(*noise_entry(model))

    def through(self, B: Floats, D: Floats) -> Floats:
        """(samples, rows, columns): the effect of a signal that enters the plant through B and D."""
        return np.asarray(self._later @ B - self.on_y @ D)

    def rounding_errors(self, signals: Magnitudes) -> Floats:
        """What rounding adds, as a matrix on the peaks of [ybar; u; z; eb; 1] over the samples."""
        model, on_y, on_u = self._model, abs(self.on_y).sum(axis=0), abs(self.on_u).sum(axis=0)
        computed = (len(self.on_y) * sum(model.D.shape) + 4) * UNIT
        errors = on_y @ (computed * signals.held + signals.y_error)
        errors += on_u @ (computed * signals.u + signals.u_error)
        errors += self._lost(model.A, model.C) @ signals.x + self._lost(model.B, model.D) @ signals.u
        unknown = self._lost(model.Bd, model.Dd) @ model.bound + SURE * self._lost(*noise_entry(model)).sum(1)
        return np.asarray(errors + np.outer(unknown + UNDERFLOW, signals.one))

    def _lost(self, B: Floats, D: Floats) -> Floats:
        terms = abs(self._later).sum(axis=0) @ abs(B) + abs(self.on_y).sum(axis=0) @ abs(D)
        return np.asarray(8 * (sum(self._model.C.shape) + 8) * UNIT * terms)


def first_state_bound(model: Model, recovery: Floats, y: Floats, u: Floats, one: Floats) -> Floats:
    """|x| at the first sample, from bounds on the true y and u of the samples that `recovery` weighs."""
    n, (Bw, Dw) = len(model.A), noise_entry(model)
    opening = Opening(model, np.zeros((n, n)), -recovery)
    sizes = Opening(
        model.model_copy(update={key: abs(getattr(model, key)) for key in "AC"}),
        np.zeros((n, n)),
        -abs(recovery),
    )

    def effect(B: Floats, D: Floats) -> Floats:
        return np.asarray((abs(opening.through(B, D)) + SLACK * sizes.through(abs(B), abs(D))).sum(axis=0))

    unknown = effect(model.Bd, model.Dd) @ model.bound + SURE * effect(Bw, Dw).sum(axis=1)
    direct = abs(recovery).sum(axis=0) @ y + effect(model.B, model.D) @ u + np.outer(unknown, one)
    missed = abs(opening.first - np.eye(n)) + SLACK * sizes.first
    return np.asarray(1.01 * impulse_rows(4 * missed.T, direct.T, n + 8).sum(axis=0).T)
