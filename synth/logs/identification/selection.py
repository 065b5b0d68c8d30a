"""Choosing a model's order and structure by how well it predicts the end of the log from its beginning."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from synth.arrays import Flags, Floats
from synth.errors import Infeasible
from synth.logs.identification.subspace import Predictor, predictors, side_by_side, stabilised
from synth.logs.recording import bridged
from synth.numerics.modes import spectral_radius

HELD_OUT = 0.3
_PASTS = (1, 2, 3, 5, 10, 20, 40)
_USUAL_ORDERS, _MOST_ORDERS = 10, 24
"""A larger filter suits no sensor node. With more outputs than that, the states are shared among them."""
_SIMULATION_WEIGHT = 0.1
PRICE = 0.03
"""What each state must take off the logarithm of some output's held-out variance."""
_SETTLING = 20
"""Steps that a predictor needs to find its state when the log goes on after a break."""
_RUNAWAY = 20.0
"""A mode that grows by e to this power over the log is no drift."""
_PARTS = 5


@dataclass(frozen=True)
class Data:
    """Standardised signals. The last input is the constant 1."""

    y: Floats
    u: Floats
    starts: Sequence[int]
    feedback: bool

    def usable(self, past: int) -> Flags:
        """Steps that have a reading, and a past that no long gap cuts."""
        usable = np.asarray(~np.isnan(self.y).all(axis=1))
        for start in self.starts:
            usable[start : start + past] = False
        return usable

    def of(self, outputs: list[int]) -> "Data":
        return replace(self, y=self.y[:, outputs])


@dataclass(frozen=True)
class _Candidate:
    outputs: list[int]
    order: int
    past: int
    direct: bool
    unstable: bool
    prediction: Floats
    simulation: Floats
    """NaN where there is none."""

    @property
    def cost_ahead(self) -> float:
        return float(
            2 * np.log(self.prediction).sum() + PRICE * (self.order + 3 * len(self.outputs) * self.direct)
        )

    @property
    def cost(self) -> float:
        """Simulation counts too: a model that only echoes the last reading would follow a faulty sensor."""
        return self.cost_ahead + float(2 * _SIMULATION_WEIGHT * np.nansum(np.log(self.simulation)))

    def fitted(self, data: Data, used: Flags | bool = True) -> tuple[Predictor, float]:
        """To the whole log. Also the magnitude that a pole had before it was moved, or zero."""
        own = data.of(self.outputs)
        usable = own.usable(self.past) & used
        *_, model = predictors(bridged(own.y), own.u, usable, self.past, self.order, self.direct)
        return (model, 0.0) if self.unstable else (stabilised(model, len(own.y)), spectral_radius(model.A))


class Selection:
    def __init__(self, data: Data, parts: Sequence[_Candidate]) -> None:
        self._data, self._parts = data, parts
        models, radii = zip(*(part.fitted(data) for part in parts), strict=True)
        self.model = side_by_side(models)
        """Fitted to the whole log."""
        self.radius, self.moved = spectral_radius(self.model.A), max(radii)
        self.unstable, self.cost = self.radius > 1, sum(part.cost for part in parts)
        self.prediction: Floats = np.hstack([part.prediction for part in parts])
        """For each output, the held-out error one step ahead over the output's own spread there."""
        self.simulation: Floats = np.hstack([part.simulation for part in parts])

    def refits(self) -> list[Predictor]:
        """The same model, each time without every fifth step."""
        part_of = np.arange(len(self._data.y)) % _PARTS
        return [
            side_by_side([part.fitted(self._data, part_of != left_out)[0] for part in self._parts])
            for left_out in range(_PARTS)
        ]


def select(data: Data, order: int | None, progress: Callable[[float], None]) -> Selection:
    """One model of all outputs, or one for each: in a short log, most couplings are chance."""
    p = data.y.shape[1]
    options = [[_best(list(_candidates(data, list(range(p)), order, progress)))]]
    if 1 < p <= _MOST_ORDERS and not order:
        options.append([_best(list(_candidates(data, [i], order, lambda done: None))) for i in range(p)])
    complete = [list(filter(None, parts)) for parts in options if all(parts)]
    if not complete:
        remedy = "Record for longer" + (", or ask for a lower order." if order else ", with fewer gaps.")
        raise Infeasible(
            f"no stable model{f' of order {order}' if order else ''} fits this log", remedy=remedy
        )
    return Selection(data, min(complete, key=lambda parts: sum(part.cost for part in parts)))


def _best(candidates: Sequence[_Candidate]) -> _Candidate | None:
    """An unstable model has no simulation to be judged by, so it must be the best at predicting."""
    sharpest = min(candidates, key=lambda each: each.cost_ahead, default=None)
    if sharpest is None or sharpest.unstable:
        return sharpest
    return min((each for each in candidates if not each.unstable), key=lambda each: each.cost)


def _candidates(
    data: Data, outputs: list[int], order: int | None, progress: Callable[[float], None]
) -> Iterator[_Candidate]:
    data = data.of(outputs)
    (steps, p), m, whole = data.y.shape, data.u.shape[1] - 1, bridged(data.y)
    split, most = round((1 - HELD_OUT) * steps), order or min(max(_USUAL_ORDERS, 2 * p), _MOST_ORDERS)
    pasts = [past for past in _PASTS if past == 1 or past * (m + p) <= min(split / 8, 400)]
    shapes = list(product(pasts, (False, True) if m and not data.feedback else (False,)))
    for done, (past, direct) in enumerate(shapes):
        progress(done / len(shapes))
        usable = data.usable(past)
        held_out = data.usable(max(past, _SETTLING)) & (np.arange(steps) >= split)
        if usable[:split].sum() <= 2 * past * (m + p) or (~np.isnan(data.y[held_out])).sum(axis=0).min() < 5:
            continue
        spread = np.where(np.ptp(whole[held_out], axis=0) > 0, whole[held_out].std(axis=0), 1.0)
        deaf = data.usable(_SETTLING) & (np.arange(steps) >= split)
        models = predictors(whole[:split], data.u[:split], usable[:split], past, most, direct)
        for raw in islice(models, order - 1 if order else 0, None):
            model, none = stabilised(raw, split), np.full(p, np.nan)
            ahead = _misfit(model, data, held_out) / spread
            if np.isfinite(ahead).all():
                simulated = _misfit(model, data, held_out, deaf) / spread if m else none
                yield _Candidate(outputs, len(raw.A), past, direct, False, ahead, simulated)
            if data.feedback and spectral_radius(raw.A) > 1 + _RUNAWAY / split:
                unmoved = _misfit(raw, data, held_out) / spread
                if np.log(unmoved).sum() < np.log(ahead).sum() - PRICE:
                    yield _Candidate(outputs, len(raw.A), past, direct, True, unmoved, none)


def _misfit(model: Predictor, data: Data, held_out: Flags, deaf: Flags | None = None) -> Floats:
    """On the readings alone: a bridged value has seen the reading that ends its gap."""
    if spectral_radius(model.A - model.K @ model.C) >= 1:
        return np.full(len(model.C), math.inf)
    return np.asarray(np.sqrt(np.nanmean(model.errors(data.y, data.u, deaf)[held_out] ** 2, axis=0) + 1e-24))
