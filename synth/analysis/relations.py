"""The equations of a plant that remain when unknown signals are eliminated, in floating point.

Every residual that ignores those signals is an observer of these equations, and a polynomial
combination of them that is free of the state is a parity relation. All steps are orthogonal.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eig, solve_triangular

from synth.analysis.patterns import Faults, Pattern, Plant, faults_where
from synth.analysis.units import Scaled, scaled
from synth.arrays import Floats

HIGHEST_DEGREE = 10
"""Beyond this, the coefficients of a parity relation are too ill-conditioned to be of use."""


@dataclass(frozen=True, eq=False)
class StateSpace:
    """delta xi = A xi + to_state e and 0 = C xi + to_output e, with e = [B s; D s - y] for signals s."""

    A: Floats
    C: Floats
    to_state: Floats
    to_output: Floats


@dataclass(frozen=True, eq=False)
class Relations:
    """E delta xi = M xi + rows e, where xi is the part of the state that can still be observed."""

    E: Floats
    M: Floats
    rows: Floats
    """Orthonormal combinations of the plant's scaled equations."""
    units: Scaled
    blocks: tuple[int, ...] = ()
    """How many further states each further sample of the outputs reveals."""

    @classmethod
    def of(cls, plant: Plant) -> "Relations":
        """What is left of the plant once its disturbances are ignored."""
        units = scaled(plant)
        whole = cls(np.eye(*units.pencil.shape), units.pencil, np.eye(len(units.pencil)), units)
        return whole.ignoring(plant.disturbances)

    @property
    def order(self) -> int:
        return int(self.E.shape[1])

    @property
    def count(self) -> int:
        """The number of independent residuals."""
        return len(self.E) - self.order

    @property
    def weighted_rows(self) -> Floats:
        """The same combinations, of the equations in the plant's own units."""
        return self.rows * self.units.row_factors

    def ignoring(self, entry: Floats) -> "Relations":
        """What is left once the signals that enter through [B; D] are unknown too."""
        left, unknown = self, self.entering(entry)
        while len(kept := _split(unknown.T, self.units.tolerance)[1]) < len(left.E):
            # States whose change no equation mentions any longer are unknown signals in their turn.
            states, free = _split(kept @ left.E, self.units.tolerance)
            left, unknown = left._part(kept, states), kept @ left.M @ free.T
        return left._observable()

    def entering(self, entry: Floats) -> Floats:
        """How signals enter these equations, each relative to how it enters the whole plant."""
        columns = self.units.row_factors[:, None] * entry
        sizes = np.linalg.norm(columns, axis=0)
        return self.rows @ (columns / np.where(sizes > 0, sizes, 1))

    def pattern(self, faults: Floats, ignored: tuple[int, ...] = ()) -> Pattern:
        entering = self.entering(faults)
        settled = _complement(self.M.T)
        return Pattern(ignored, self._reached(entering), self._reached(settled @ entering), self.count)

    @cached_property
    def state_space(self) -> StateSpace:
        to_state, to_output = np.linalg.pinv(self.E, rcond=0), _complement(self.E.T)
        rows = self.weighted_rows
        return StateSpace(to_state @ self.M, to_output @ self.M, to_state @ rows, to_output @ rows)

    @property
    def degrees(self) -> list[int]:
        """The distinct degrees of a minimal basis of the parity relations, in rising order."""
        sizes = (self.count, *self.blocks, 0)
        return [degree for degree in range(len(sizes) - 1) if sizes[degree] > sizes[degree + 1]]

    def parity(self, degree: int) -> Floats:
        """A basis of the v(delta) = sum v_i delta^i of at most this degree with v (M - delta E) = 0.

        The shape is (relations, degree + 1, rows).
        """
        size, n = self.E.shape
        toeplitz = np.kron(np.eye(degree + 1, degree + 2), self.M)
        toeplitz -= np.kron(np.eye(degree + 1, degree + 2, 1), self.E)
        # The staircase has decided the rank already. Rows beyond the first blocks take no part.
        used = self.count + sum(self.blocks[:degree])
        count = (degree + 1) * self.count - sum(self.blocks[: degree + 1])
        toeplitz = toeplitz.reshape(degree + 1, size, (degree + 2) * n)[:, :used]
        basis = np.linalg.svd(toeplitz.reshape((degree + 1) * used, (degree + 2) * n))[0].T[::-1][:count]
        return np.pad(basis.reshape(count, degree + 1, used), ((0, 0), (0, 0), (0, size - used)))

    def spanned_by(self, coefficients: Floats) -> "Relations":
        """The equations of one parity relation: a single residual, of at most its degree."""
        rows = _split(coefficients, 1e-3 * self.units.tolerance * np.abs(coefficients).max())[0]
        states = np.linalg.svd(rows @ self.E)[2][: len(rows) - 1]
        return self._part(rows, states)._observable()

    def sufficient_degrees(self, faults: Floats, seen: Faults, steady: Faults) -> Iterator[int]:
        """The degrees at which one relation can see these faults, as far as HIGHEST_DEGREE allows."""
        entering = self.entering(faults)
        for degree in self.degrees:
            if degree <= HIGHEST_DEGREE:
                responses = self.parity(degree) @ entering
                everywhere = responses.reshape(-1, faults.shape[1])
                if seen <= self._reached(everywhere) and steady <= self._reached(responses[:, 0]):
                    yield degree

    def least_order(self, faults: Floats, seen: Faults, steady: Faults = frozenset()) -> int | None:
        """The least order of a scalar residual that sees these faults; None if it cannot be told."""
        high = [degree for degree in self.degrees if degree > HIGHEST_DEGREE]
        return next(self.sufficient_degrees(faults, seen, steady), high[0] if len(high) == 1 else None)

    def _reached(self, responses: Floats) -> Faults:
        return faults_where(np.linalg.norm(responses, axis=0) > self.units.tolerance)

    def _part(self, rows: Floats, states: Floats) -> "Relations":
        return Relations(rows @ self.E @ states.T, rows @ self.M @ states.T, rows @ self.rows, self.units)

    def _observable(self) -> "Relations":
        """Without the modes that no equation reveals, which are the plant's invariant zeros."""
        left = self._staircase()
        # Rounding grows along a long staircase and can let such a mode through. Its eigenvector shows it.
        while len(hidden := left._unseen_modes()):
            moved = np.linalg.svd(np.vstack([hidden @ left.E.T, hidden @ left.M.T]))[2]
            left = left._part(moved[len(hidden) :], _complement(hidden))._staircase()
        return left

    def _staircase(self) -> "Relations":
        Q, R = np.linalg.qr(self.E)
        rows = newest = _complement(self.E.T)
        states, blocks = np.zeros((0, self.order)), []
        while len(revealed := _split(_beside(newest @ self.M, states), self.units.tolerance, False)[0]):
            revealed = _orthonormal(_beside(revealed[: self.order - len(states)], states))
            newest = _orthonormal(_beside((Q @ solve_triangular(R, revealed.T, trans="T")).T, rows))
            rows, states = np.vstack([rows, newest]), np.vstack([states, revealed])
            blocks.append(len(revealed))
        return replace(self._part(rows, states), blocks=tuple(blocks))

    def _unseen_modes(self) -> Floats:
        """Orthonormal rows that span some modes which leave no trace."""
        if not self.order:
            return np.zeros((0, 0))
        outputs, dynamic = slice(self.count), slice(self.count, None)
        values, vectors = eig(self.M[dynamic], self.E[dynamic])
        traces = np.linalg.norm(self.M[outputs] @ vectors, axis=0) / np.linalg.norm(vectors, axis=0)
        unseen = np.flatnonzero((traces < self.units.tolerance) & (values.imag >= 0))
        for chosen in (unseen, unseen[:1]):
            span = np.hstack([vectors[:, chosen].real, vectors[:, chosen[values[chosen].imag > 0]].imag])
            _, sizes, rows = np.linalg.svd(span.T, full_matrices=False)
            if sizes.min(initial=1) > 1e-4:
                return rows
        return np.zeros((0, self.order))


class RoundedTest:
    """A RankTest that counts as zero what the rounding of the plant's entries could account for."""

    def __init__(self, plant: Plant) -> None:
        self._faults, self._known = plant.faults, {tuple[int, ...](): Relations.of(plant)}

    def __call__(self, ignored: tuple[int, ...]) -> Pattern:
        return self.relations(ignored).pattern(self._faults, ignored)

    def relations(self, ignored: tuple[int, ...]) -> Relations:
        if ignored not in self._known:
            self._known[ignored] = self._known[()].ignoring(self._faults[:, list(ignored)])
        return self._known[ignored]


def _split(matrix: Floats, tolerance: float, both: bool = True) -> tuple[Floats, Floats]:
    """Orthonormal rows that span the matrix's rows, and if asked those that complete the space."""
    _, sizes, rows = np.linalg.svd(matrix, full_matrices=both)
    rank = int((sizes > tolerance).sum())
    return rows[:rank], rows[rank:]


def _complement(rows: Floats) -> Floats:
    """Orthonormal rows that complete independent ones."""
    return np.linalg.qr(rows.T, mode="complete")[0].T[len(rows) :]


def _orthonormal(rows: Floats) -> Floats:
    return np.linalg.qr(rows.T)[0].T


def _beside(rows: Floats, basis: Floats) -> Floats:
    """The rows less their part in an orthonormal basis. Once is not enough in floating point."""
    for _ in range(2):
        rows = rows - rows @ basis.T @ basis
    return rows
