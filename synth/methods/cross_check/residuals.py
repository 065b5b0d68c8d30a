"""Each sensor's two residuals: its level against the other signals, and its unforeseen change."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Model
from synth.jit import kernel
from synth.methods.cross_check.forms import BRIDGED, SLOW_WARM_UP, WIDTH, Past, no_past, take
from synth.methods.cross_check.settings import FORMS, LEVEL_FORMS, Checks, Term

WILD = 20.0
"""A value this many half-ranges from the middle of its range is tested, but predicts nothing."""
RELAXATION = 128.0
"""Samples in which the limits return to normal after an input has left its range."""
DIRECT, LAGGED, CHANGE = range(3)


class Relations(NamedTuple):
    """The checks as arrays, for signals z = [y - y0; u - u0]."""

    ends: Integers
    """Where in `forms` and `weights` each sum ends: DIRECT, LAGGED and CHANGE of each output in turn."""
    forms: Integers
    weights: Floats
    constants: Floats
    """(outputs, 2): of the level and of the change."""
    lags: Floats
    """Zero for a level without lagged terms."""
    middle: Floats
    half_range: Floats
    """Zero where no range is known."""
    slow_warm_up: int = SLOW_WARM_UP


def relations_of(
    model: Model, sensors: Mapping[str, Checks], ranges: Mapping[str, tuple[float, float]]
) -> Relations:
    names, offsets = (*model.outputs, *model.inputs), np.append(model.y0, model.u0)
    place = {name: j for j, name in enumerate(names)}

    def at_rest(terms: Sequence[Term]) -> float:
        return sum(weight * offsets[place[name]] for name, form, weight in terms if form in LEVEL_FORMS)

    sums: list[Sequence[Term]] = []
    constants, lags = np.zeros((len(model.outputs), 2)), np.zeros(len(model.outputs))
    for i, name in enumerate(model.outputs):
        level, change = (getattr(sensors.get(name), key, None) for key in ("level", "change"))
        sums += [level.terms, level.lagged] if level else [(), ()]
        sums.append(change.terms if change else ())
        if level:
            constants[i, 0] = level.constant + at_rest(level.terms + level.lagged) - offsets[i]
            lags[i] = level.lag * bool(level.lagged)
        if change:
            constants[i, 1] = change.constant + at_rest(change.terms)
    terms = [term for each in sums for term in each]
    low, high = np.array([ranges.get(name, (0.0, 0.0)) for name in names]).T
    return Relations(
        ends=np.cumsum([len(each) for each in sums], dtype=np.int64),
        forms=np.array([place[name] * WIDTH + FORMS.index(form) for name, form, _ in terms], dtype=np.int64),
        weights=np.array([weight for *_, weight in terms], dtype=float),
        constants=constants,
        lags=lags,
        middle=(low + high) / 2 - offsets,
        half_range=(high - low) / 2,
    )


class _Lags(NamedTuple):
    """Each has the shape (runs, outputs)."""

    state: Floats
    """NaN until the lag has started."""
    drive: Floats
    missed: Integers


class Residuals:
    """Several runs, from step 0."""

    def __init__(self, relations: Relations, runs: int) -> None:
        p, signals = len(relations.lags), len(relations.middle)
        self._relations, self._past, self._widening = relations, no_past(runs, signals), np.ones(runs)
        self._lags = _Lags(np.full((runs, p), np.nan), np.zeros((runs, p)), np.zeros((runs, p), np.int64))

    def advance(self, y: Floats, u: Floats) -> Floats:
        """(runs, steps, outputs, 2): the level's residual and the change's. `u` may be one run's for all."""
        z = np.concatenate([y, np.broadcast_to(u, (len(y), *u.shape[1:]))], axis=2)
        found = np.empty((*y.shape, 2))
        _advance(
            self._relations, z, self._past, self._lags, self._widening, np.empty(z.shape[2] * WIDTH), found
        )
        return found


@kernel
def _advance(
    relations: Relations, z: Floats, past: Past, lags: _Lags, widening: Floats, forms: Floats, found: Floats
) -> None:
    runs, steps, p, _ = found.shape
    for run in range(runs):
        for k in range(steps):
            widening[run] -= (widening[run] - 1) / RELAXATION
            for j in range(z.shape[2]):
                distance = _distance(relations, j, z[run, k, j])
                take(
                    past,
                    run,
                    j,
                    z[run, k, j] if distance <= WILD else math.nan,
                    forms,
                    relations.slow_warm_up,
                )
                if j >= p and distance > widening[run]:
                    widening[run] = min(distance, WILD)
            for i in range(p):
                direct = relations.constants[i, 0] + _sum(relations, 3 * i + DIRECT, forms)
                if relations.lags[i] > 0:
                    drive = _sum(relations, 3 * i + LAGGED, forms)
                    direct += _lag(lags, run, i, drive, forms[i * WIDTH] - direct, relations.lags[i])
                foreseen = relations.constants[i, 1] + _sum(relations, 3 * i + CHANGE, forms)
                found[run, k, i, 0] = (z[run, k, i] - direct) / _reach(relations, i, forms, widening[run])
                found[run, k, i, 1] = (z[run, k, i] - forms[i * WIDTH + 1] - foreseen) / widening[run]


@kernel
def _distance(relations: Relations, j: int, z: float) -> float:
    """From the middle of signal j's healthy range, in half-ranges."""
    half: float = relations.half_range[j]
    return abs(z - relations.middle[j]) / half if half > 0 else 0.0


@kernel
def _reach(relations: Relations, i: int, forms: Floats, widening: float) -> float:
    """How far level i is extrapolated. Its error grows with that, and no log has shown by how much."""
    reach = widening
    for term in range(_first(relations, 3 * i + DIRECT), relations.ends[3 * i + LAGGED]):
        j = relations.forms[term] // WIDTH
        distance = _distance(relations, j, forms[j * WIDTH])
        reach = distance if distance > reach else reach
    return reach


@kernel
def _first(relations: Relations, which: int) -> int:
    return int(relations.ends[which - 1]) if which else 0


@kernel
def _sum(relations: Relations, which: int, forms: Floats) -> float:
    total = 0.0
    for term in range(_first(relations, which), relations.ends[which]):
        total += relations.weights[term] * forms[relations.forms[term]]
    return total


@kernel
def _lag(lags: _Lags, run: int, i: int, drive: float, start: float, lag: float) -> float:
    """The lag's output at this step. It begins at `start`, which makes the prediction equal the reading."""
    if not math.isnan(drive):
        lags.drive[run, i], lags.missed[run, i] = drive, 0
        if math.isnan(lags.state[run, i]):
            lags.state[run, i] = start
    elif lags.missed[run, i] < BRIDGED:
        lags.missed[run, i] += 1
    else:
        lags.state[run, i] = math.nan
    output: float = lags.state[run, i]
    lags.state[run, i] += (lags.drive[run, i] - output) / lag
    return output
