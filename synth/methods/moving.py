"""Disturbances that move between samples, as a larger set of disturbances that are held.

A disturbance that enters through b adds the integral of exp(A t) b d(t) to the next state. Cut the
sample into pieces. The mean of exp(A t) b over each piece is a column that d can drive on its own.
By the Cauchy-Schwarz inequality, whatever varies within the pieces adds a vector from one small
ellipsoid. What reaches the outputs directly is the value at the sampling instant, which is free too.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from synth.arrays import Array, Floats, Record, symmetric
from synth.case import Case, Model
from synth.numerics.modes import spectral_radius
from synth.numerics.sampling import hold, sampled_noise

_PIECES = 16
_THINNEST_AXIS = 1e-10
_ROOM = 4e-5
"""Of each state's share in the ellipsoid: for the axes that are left out, and for the checker's rounding."""


class Sweep(Record):
    """How a sample was cut, for the checker to follow."""

    halvings: int
    """How often the first of the 16 pieces is halved, so that the fastest mode is resolved."""
    axes: tuple[Array, ...]
    """For each disturbance, rows that span its ellipsoid."""


class _Columns(NamedTuple):
    pieces: Floats
    remainder: Floats
    sweep: Sweep


def covering(case: Case) -> Model:
    """The model with held disturbances that can do all that the case's can. Bounds are derived from it."""
    if not case.moves_between_samples:
        return case.model
    columns = _columns(case)
    return _with_columns(case, np.hstack([columns.pieces, columns.remainder]))


def pieced(case: Case) -> Model:
    """The model with a disturbance of its own for each piece. A real disturbance can do what these do."""
    return _with_columns(case, _columns(case).pieces) if case.moves_between_samples else case.model


def independent_sources(case: Case) -> list[Floats]:
    """[B; D] of white signals of size 1 that act like each disturbance at its bound, for tuning a filter.

    What a moving one does within a sample is independent of its value at the instant.
    """
    model = case.model
    held = np.vstack([model.Bd, model.Dd]) * model.bound
    if not case.moves_between_samples:
        return [column[:, None] for column in held.T]
    pieces, sources = _columns(case).pieces, []
    for i, column in enumerate(held.T):
        own = np.pad(pieces[:, i :: len(model.bound)], ((0, len(held) - len(pieces)), (0, 0)))
        sources.append(math.sqrt(own.shape[1]) * own)
        if model.Dd[:, i].any():
            sources.append((column - own.sum(axis=1))[:, None])
    return [source for source in sources if source.any()]


def sweep_of(case: Case) -> Sweep | None:
    return _columns(case).sweep if case.moves_between_samples else None


def _with_columns(case: Case, columns: Floats) -> Model:
    model, table = case.model, case.tables.disturbance
    assert table is not None and table.B is not None

    def padded(entry: Floats) -> Floats:
        return np.pad(entry, ((0, len(model.A) - len(entry)), (0, 0)))

    at_instant = np.zeros_like(model.Bd)
    if model.control_law and model.Dd.any():  # The controller feeds the sensors' errors back.
        held = padded(hold(case.tables.plant.A, table.B, model.dt)[1])
        at_instant = (model.Bd - held) * model.Dd.any(axis=0)
    Bd = np.hstack([at_instant * model.bound, padded(columns)])
    Dd = np.pad(model.Dd * model.bound, ((0, 0), (0, columns.shape[1])))
    used = Bd.any(axis=0) | Dd.any(axis=0)
    return model.model_copy(update={"Bd": Bd[:, used], "Dd": Dd[:, used], "bound": np.ones(used.sum())})


@lru_cache(maxsize=4)
def _columns(case: Case) -> _Columns:
    table, A, dt = case.tables.disturbance, case.tables.plant.A, case.model.dt
    assert table is not None and table.B is not None
    B, usual = table.B * case.model.bound, dt / _PIECES
    halvings = math.ceil(math.log2(max(spectral_radius(A) * usual, 1.0)))
    lengths = [usual / 2**halvings, *(usual / 2**k for k in range(halvings, 0, -1)), *[usual] * (_PIECES - 1)]
    steps = {length: _piece(A, B, length) for length in set(lengths)}
    since, pieces, ellipsoids = np.eye(len(A)), [], np.zeros((B.shape[1], *A.shape))
    for transition, mean, variation in (steps[length] for length in lengths):
        pieces.append(since @ mean)
        ellipsoids += len(lengths) * since @ variation @ since.T
        since = since @ transition
    sizes = np.sqrt(abs(ellipsoids.diagonal(axis1=1, axis2=2))) + 0.03 * np.abs(pieces).sum(axis=0).T
    axes = tuple(map(_axes, ellipsoids, sizes))
    room = np.diag(_ROOM * math.sqrt(len(A)) * sizes.sum(axis=0))
    return _Columns(np.hstack(pieces), np.vstack([*axes, room]).T, Sweep(halvings=halvings, axes=axes))


def _piece(A: Floats, B: Floats, length: float) -> tuple[Floats, Floats, Floats]:
    """The transition, the held columns, and for each the length times the Gramian of what varies."""
    transition, mean = hold(A, B, length)
    variation = [
        length * sampled_noise(A, np.outer(b, b), length) - np.outer(g, g) if b.any() else np.zeros_like(A)
        for b, g in zip(B.T, mean.T, strict=True)
    ]
    return transition, mean, np.array(variation)


def _axes(ellipsoid: Floats, sizes: Floats) -> Floats:
    units = np.where(sizes > 1e-100, sizes, np.inf)
    values, vectors = np.linalg.eigh(symmetric(ellipsoid) / units / units[:, None])
    kept = values > _THINNEST_AXIS
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T * sizes)
