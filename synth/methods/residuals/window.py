"""The plant's equations between a few packets."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from synth.arrays import Floats
from synth.case import Model
from synth.methods.residuals.envelope import UNDERFLOW, UNIT, Relation
from synth.methods.residuals.signals import Magnitudes, noise_entry
from synth.methods.residuals.sums import SLACK, impulse_rows

_DEEPEST_CANCELLATION = 0.01
"""No model knows a disturbance's direction so well that less than this share of it would be left."""


def patterns(packets: int, longest_gap: int) -> Iterator[tuple[int, ...]]:
    """Every set of ages that the last packets can have, the most closely spaced first."""
    for span in range(packets - 1, (packets - 1) * longest_gap + 1):
        for between in combinations(range(1, span), max(packets - 2, 0)):
            lags = (0, *between, span) if span else (0,)
            if np.diff(lags).max(initial=0) <= longest_gap:
                yield lags


class Window:
    """The measurements y(k - lag), stacked, in terms of the oldest state and the signals since."""

    def __init__(self, model: Model, lags: tuple[int, ...]) -> None:
        self.model, self.lags, self.span = model, lags, lags[-1]
        self._rows = impulse_rows(model.A, model.C, self.span)
        self._sizes = impulse_rows(abs(model.A), abs(model.C), self.span)
        self.state = np.vstack([self._rows[self.span - lag] for lag in lags])
        self._bounded, self._noise = (model.Bd * model.bound, model.Dd * model.bound), noise_entry(model)
        self.disturbance, self.noise = self.flat(*self._bounded), self.flat(*self._noise)
        self.fault = self.response(model.Bf, model.Df).sum(axis=1)

    def response(self, B: Floats, D: Floats, rows: Floats | None = None) -> Floats:
        """(measurements, j, columns): the effect of a signal at k - j that enters through B and D."""
        impulse = np.concatenate([[D], (self._rows if rows is None else rows)[:-1] @ B])
        effects = np.zeros((len(self.lags), len(D), self.span + 1, D.shape[1]))
        for effect, lag in zip(effects, self.lags, strict=True):
            effect[:, lag:] = impulse[: self.span + 1 - lag].swapaxes(0, 1)
        return np.concatenate(effects)

    def relation(self, on_y: Floats) -> Relation:
        """The relation with these weights, still without its bounds."""
        on_u = np.tensordot(on_y, self.response(self.model.B, self.model.D), 1)
        return Relation(lags=self.lags, on_y=on_y.reshape(len(self.lags), -1), on_u=on_u, level=0, rounding=0)

    def level(self, on_y: Floats, quantile: float, *, exact: bool = False) -> float:
        """The most that disturbances and noise make of a relation. If `exact`, they may cancel entirely."""
        w = on_y.ravel()
        level = abs(w @ self.disturbance).sum() + quantile * np.linalg.norm(w @ self.noise)
        apart = (abs(w) @ abs(self.disturbance)).sum() + quantile * np.linalg.norm(abs(w) @ abs(self.noise))
        slack = self._slack(w, *self._bounded).sum() + quantile * self._slack(w, *self._noise).sum()
        return float(max(level, 0 if exact else _DEEPEST_CANCELLATION * apart) + slack)

    def rounding_errors(self, relation: Relation, signals: Magnitudes, memory: float) -> Floats:
        """What rounding adds to a relation, as a row on the peaks of [ybar; u; z; eb; 1]."""
        model, w = self.model, relation.on_y.ravel()
        on_y, on_u = abs(relation.on_y).sum(axis=0), abs(relation.on_u).sum(axis=0)
        computed = (w.size + relation.on_u.size + 4) * UNIT
        errors = self.state_defect(w) @ signals.x
        errors += on_y @ (computed * signals.held + signals.y_error)
        errors += (
            on_u @ (computed * signals.u + signals.u_error) + self._slack(w, model.B, model.D) @ signals.u
        )
        errors[:-1] /= memory**self.span
        return np.asarray(errors + UNDERFLOW * signals.one)

    def state_defect(self, w: Floats) -> Floats:
        """What rounding may leave of the weight on the oldest state."""
        sizes = np.vstack([self._sizes[self.span - lag] for lag in self.lags])
        return np.asarray(abs(w @ self.state) + SLACK / 10 * abs(w) @ sizes)

    def magnitudes(self, B: Floats, D: Floats) -> Floats:
        """As `response`, if none of its terms cancelled."""
        return self.response(abs(B), abs(D), self._sizes)

    def flat(self, B: Floats, D: Floats) -> Floats:
        return self.response(B, D).reshape(len(self.state), -1)

    def _slack(self, w: Floats, B: Floats, D: Floats) -> Floats:
        return SLACK * abs(w) @ self.magnitudes(B, D).sum(axis=1)
