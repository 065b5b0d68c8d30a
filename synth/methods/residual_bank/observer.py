"""An observer of some relations, with its poles placed or optimal, as a residual generator."""

from contextlib import suppress

import numpy as np

from synth.analysis.relations import Relations
from synth.arrays import Floats
from synth.case import Model
from synth.errors import Infeasible
from synth.methods.residuals import Generator
from synth.numerics.lyapunov import gramian
from synth.numerics.modes import spectral_radius
from synth.numerics.riccati import solve_predictor


def placed_gain(relations: Relations, poles: Floats) -> Floats:
    """Ackermann's gain for a single relation. Poles may repeat, and the last one is repeated as needed.

    In the staircase's coordinates the observability matrix is triangular, so solving with it is safe.
    """
    space, rate, order = relations.state_space, relations.units.rate, relations.order
    if not order:
        return np.zeros((0, 1))
    observability = np.vstack([space.C @ np.linalg.matrix_power(space.A, i) for i in range(order)])
    gain = np.linalg.solve(np.tril(observability), np.eye(order)[:, -1:])
    for pole in repeated(poles, order):
        gain = space.A @ gain - (pole - 1) / rate * gain
    return rate * gain


def repeated(poles: Floats, order: int) -> Floats:
    return poles[np.minimum(np.arange(order), len(poles) - 1)]


def whitening_gain(relations: Relations, noise: Floats, slowest: float) -> Floats:
    """The Kalman gain, which makes the residual's gain from the noise the same at every frequency.

    No other filter of these relations has a larger ratio of fault to noise at any frequency. Where
    that takes a pole beyond `slowest`, the plant is treated as that much less stable.
    """
    space, rate, order = relations.state_space, relations.units.rate, relations.order
    if not order:
        return np.zeros((0, relations.count))
    A = np.eye(order) + rate * space.A
    size = np.linalg.norm(relations.rows * relations.units.row_factors @ noise, 2)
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


def observer(relations: Relations, gain: Floats, model: Model) -> Generator:
    """z tracks the relations' state T x, and the residuals are their output equations."""
    space, units, n = relations.state_space, relations.units, len(model.A)
    F = np.eye(relations.order) + units.rate * space.A - gain @ space.C
    update = units.rate * space.to_state - gain @ space.to_output
    return generator(F, update[:, :n], -update[:, n:], space.to_output[:, n:], space.C, model)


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

    Orthogonal steps leave specks where the plant has exact zeros. Those are removed, and the least
    relative change of the other entries takes up what is left.
    """
    sizes = np.abs(rows / factors)
    rows = np.where(sizes > 1e-14 * sizes.max(axis=1, keepdims=True), rows, 0.0)
    for row in [*rows, *rows]:
        terms = row[:, None] * ignored
        terms /= np.maximum(np.abs(terms).sum(axis=0), np.finfo(float).tiny)
        if np.abs(terms.sum(axis=0)).max(initial=0) > 1e-14:
            kept = 1 - np.linalg.lstsq(terms.T, terms.sum(axis=0), rcond=1e-10)[0]
            row *= np.where(np.abs(kept) > 1e-6, kept, 0.0)
    return rows
