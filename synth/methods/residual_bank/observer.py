"""An observer of some relations, with its poles placed or optimal, as a residual generator."""

from contextlib import suppress

import numpy as np
from scipy.linalg import solve_triangular

from synth.analysis.relations import Relations
from synth.arrays import Floats
from synth.case import Model
from synth.errors import Infeasible
from synth.methods.residuals import Generator
from synth.numerics.lyapunov import gramian
from synth.numerics.modes import spectral_radius
from synth.numerics.riccati import solve_predictor


def placed_observer(single: Relations, poles: Floats, model: Model) -> Generator:
    """One parity relation v(z) over the product of the z - pole. Poles may repeat.

    Dividing by each factor in turn gives a chain of first-order filters. F is then triangular, and
    has the poles on its diagonal however far they are from the plant's.
    """
    order, rate, n = single.order, single.units.rate, len(model.A)
    poles = repeated(poles, order)
    terms = single.parity(order)[0, ::-1] @ single.weighted_rows
    terms[0, :n] = 0
    for last in range(order, 0, -1):
        for i in range(1, last + 1):
            terms[i] += (poles[last - 1] - 1) / rate * terms[i - 1]
    F, N = np.diag(poles) + rate * np.eye(order, k=1), np.eye(1, order)
    # As in `output_normal`, but by a triangular change of coordinates.
    energy = gramian(F.T, N.T @ N)
    R = np.linalg.cholesky(energy + 1e-13 * np.diag(energy.diagonal())).T
    back, update = solve_triangular(R, np.eye(order)), rate * R @ terms[1:]
    F = np.diag(poles) + np.triu(R @ F @ back, 1)
    return generator(F, update[:, :n], -update[:, n:], terms[:1, n:], N @ back, model)


def repeated(poles: Floats, order: int) -> Floats:
    return poles[np.minimum(np.arange(order), len(poles) - 1)]


def whitening_observer(relations: Relations, noise: Floats, slowest: float, model: Model) -> Generator:
    """z tracks the relations' state T x, and the residuals are their output equations."""
    space, rate, n = relations.state_space, relations.units.rate, len(model.A)
    gain = _whitening_gain(relations, noise, slowest)
    F = np.eye(relations.order) + rate * space.A - gain @ space.C
    update = rate * space.to_state - gain @ space.to_output
    return generator(F, update[:, :n], -update[:, n:], space.to_output[:, n:], space.C, model)


def _whitening_gain(relations: Relations, noise: Floats, slowest: float) -> Floats:
    """The Kalman gain, which makes the residual's gain from the noise the same at every frequency.

    No other filter of these relations has a larger ratio of fault to noise at any frequency. Where
    that takes a pole beyond `slowest`, the plant is treated as that much less stable.
    """
    space, rate, order = relations.state_space, relations.units.rate, relations.order
    if not order:
        return np.zeros((0, relations.count))
    A = np.eye(order) + rate * space.A
    size = np.linalg.norm(relations.weighted_rows @ noise, 2)
    for floor in (1e-5, 1e-3, 1e-1):
        # A trace of noise on every equation keeps the spectrum off zero.
        sources = np.hstack([noise / size, np.diag(floor / relations.units.row_factors)])
        w, v = rate * space.to_state @ sources, space.to_output @ sources
        for radius in (1.0, slowest):
            with suppress(Infeasible):
                gain = radius * solve_predictor(A / radius, space.C, w @ w.T, v @ v.T, w @ v.T).L
                if spectral_radius(A - gain @ space.C) <= slowest:
                    return gain
    raise Infeasible("the Riccati equation of a residual has no stabilising solution")


def generator(F: Floats, T: Floats, L: Floats, V: Floats, N: Floats, model: Model) -> Generator:
    """Completed with the gains that cancel the inputs."""
    return Generator(T=T, F=F, O=T @ model.B - L @ model.D, L=L, V=V, N=N, Q=V @ model.D)


def output_normal(g: Generator, model: Model) -> Generator:
    """In coordinates where |z|^2 is the energy that z leaves in the residual, so that F contracts."""
    if not len(g.F):
        return g
    weight = g.N.T @ g.N + 1e-10 * np.sum(g.N**2) * np.eye(len(g.F))
    values, vectors = np.linalg.eigh(gramian(g.F.T, weight))
    roots = np.sqrt(np.maximum(values, 1e-14 * values[-1]))
    forth, back = (vectors * roots).T, vectors / roots
    return generator(forth @ g.F @ back, forth @ g.T, forth @ g.L, g.V, g.N @ back, model)


def polished(rows: Floats, ignored: Floats, factors: Floats) -> Floats:
    """Rows that annihilate the ignored columns to rounding in each product, not merely in norm.

    Orthogonal steps leave specks where the plant has exact zeros. Those are removed. The least change
    in the scaled equations takes up most of what is left, and the least relative change the rest.
    The second alone would move a large entry far if the column is all but zero there.
    """
    sizes = np.abs(rows / factors)
    rows = np.where(sizes > 1e-14 * sizes.max(axis=1, keepdims=True), rows, 0.0)
    for row in rows:
        for relative in (False, False, True, True):
            leaks = row @ ignored
            if (np.abs(leaks) <= 1e-14 * np.abs(row) @ np.abs(ignored)).all():
                break
            weights = row if relative else factors
            terms = weights[:, None] * ignored
            totals = np.maximum(np.abs(terms).sum(axis=0), np.finfo(float).tiny)
            left = row - weights * np.linalg.lstsq((terms / totals).T, leaks / totals, rcond=1e-10)[0]
            row[:] = np.where(np.abs(left) > 1e-6 * np.abs(row), left, 0.0)
    return rows
