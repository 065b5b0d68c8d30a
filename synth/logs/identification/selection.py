"""Choosing a model's order and structure by how well it predicts the end of the log from its beginning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from synth.arrays import Flags, Floats
from synth.errors import Infeasible
from synth.logs.identification.subspace import Predictor, fed_back, predictors, side_by_side
from synth.numerics.modes import spectral_radius

HELD_OUT = 0.3
_PASTS = (1, 2, 3, 5, 10, 20, 40)
_USUAL_ORDERS = 10
_SIMULATION_WEIGHT = 0.1
_PRICE = 0.03
"""What each state must take off the logarithm of some output's held-out variance."""


@dataclass(frozen=True)
class Selection:
    model: Predictor
    """Fitted to the whole log."""
    prediction: Floats
    """For each output, the held-out error one step ahead over the output's own spread there."""
    simulation: Floats


@dataclass(frozen=True)
class _Candidate:
    outputs: list[int]
    order: int
    past: int
    direct: bool
    cost: float
    prediction: Floats
    simulation: Floats


def select(y: Floats, u: Floats, starts: Sequence[int], order: int | None) -> Selection:
    """One model of all outputs, or one for each: in a short log, most couplings are chance."""
    p = y.shape[1]
    structures = [[list(range(p))]] + [[[i] for i in range(p)]] * (p > 1 and not order)
    options = [
        [
            min(_candidates(y, u, starts, outputs, order), key=lambda each: each.cost, default=None)
            for outputs in groups
        ]
        for groups in structures
    ]
    complete = [list(filter(None, parts)) for parts in options if all(parts)]
    if not complete:
        remedy = "Record for longer" + (", or ask for a lower order." if order else ", with fewer gaps.")
        raise Infeasible(
            f"no stable model{f' of order {order}' if order else ''} fits this log", remedy=remedy
        )
    parts, models = min(complete, key=lambda parts: sum(part.cost for part in parts)), []
    for part in parts:
        own = y[:, part.outputs]
        *_, model = predictors(
            _bridged(own), u, _usable(own, starts, part.past), part.past, part.order, part.direct
        )
        models.append(model)
    errors = np.hstack([[part.prediction, part.simulation] for part in parts])
    return Selection(side_by_side(models), *errors)


def _bridged(y: Floats) -> Floats:
    """With missing readings interpolated."""
    steps = np.arange(len(y))
    return np.column_stack(
        [np.interp(steps, steps[~np.isnan(column)], column[~np.isnan(column)]) for column in y.T]
    )


def _usable(y: Floats, starts: Sequence[int], past: int) -> Flags:
    """Steps that have a reading, and a past that no long gap cuts."""
    usable = np.asarray(~np.isnan(y).all(axis=1))
    for start in starts:
        usable[start : start + past] = False
    return usable


def _candidates(
    y: Floats, u: Floats, starts: Sequence[int], outputs: list[int], order: int | None
) -> Iterator[_Candidate]:
    y = y[:, outputs]
    (steps, p), m, whole = y.shape, u.shape[1] - 1, _bridged(y)
    split, most = round((1 - HELD_OUT) * steps), order or max(_USUAL_ORDERS, 2 * p)
    pasts = [past for past in _PASTS if past == 1 or past * (m + p) <= min(split / 8, 400)]
    for past, direct in product(pasts, (False, True) if m and not fed_back(whole, u) else (False,)):
        usable = _usable(y, starts, past)
        held_out = usable & (np.arange(steps) >= split)
        if usable[:split].sum() <= 2 * past * (m + p) or (~np.isnan(y[held_out])).sum(axis=0).min() < 5:
            continue
        spread = np.where(np.ptp(whole[held_out], axis=0) > 0, whole[held_out].std(axis=0), 1.0)
        models = predictors(whole[:split], u[:split], usable[:split], past, most, direct)
        for model in islice(models, order - 1 if order else 0, None):
            if spectral_radius(model.A - model.K @ model.C) >= 1:
                continue
            # On the readings alone: a bridged value has seen the reading that ends its gap.
            prediction, simulation = (
                np.sqrt(np.nanmean(model.errors(y, u, deaf_from)[held_out] ** 2, axis=0) + 1e-24) / spread
                for deaf_from in (None, split)
            )
            # Simulation counts too: a model that only echoes the last reading would follow a faulty sensor.
            misfit = 2 * np.sum(np.log(prediction) + _SIMULATION_WEIGHT * np.log(simulation) * bool(m))
            cost = float(misfit + _PRICE * (len(model.A) + 3 * p * direct))
            yield _Candidate(outputs, len(model.A), past, direct, cost, prediction, simulation)
