"""Eliminating the state from a window of readings, with each plant's own matrices.

The readings are Z v plus what the inputs and disturbances add, where v is the oldest state followed by
the signals to ignore. Weights c with c Z = 0 give a relation that holds exactly, from any state.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from synth.arrays import Floats
from synth.methods.tolerant.family import LEVEL_DEGREE, Family
from synth.methods.tolerant.unknowns import Unknowns
from synth.numerics.taylor import Taylor, Unbounded, geometric_sum, space_of

_HIGHEST_DEGREE, _MOST_PRODUCTS = 5, 12_000
_RANK_TOLERANCE, _STEADY = 1e-9, 0.02


@dataclass(frozen=True)
class Shape:
    """The readings that a relation uses, and the faults and disturbances that it ignores."""

    lags: tuple[int, ...]
    outputs: tuple[int, ...]
    faults: tuple[int, ...] = ()
    disturbances: tuple[int, ...] = ()
    characteristic: bool = False
    """By the Cayley-Hamilton theorem, on one output at even spacing. That needs no observability."""

    @property
    def span(self) -> int:
        return self.lags[-1]

    def variables(self, unknowns: Unknowns) -> int:
        return unknowns.shared + unknowns.own * (self.span + 1)


def degree_for(variables: int) -> int:
    """The highest at which a product of Taylor models stays quick."""
    affordable = (
        d for d in range(_HIGHEST_DEGREE, 1, -1) if math.comb(2 * variables + d, d) <= _MOST_PRODUCTS
    )
    return next(affordable, 2)


@dataclass(frozen=True)
class Elimination:
    """How v is solved for: `left` Z `right` is near the identity. Any choice is sound."""

    readings: list[int]
    """Those that count, as lag by lag and output by output."""
    left: Floats
    right: Floats
    free: Floats
    """The weights of all relations of the middle plant."""


@dataclass(frozen=True)
class Coefficients:
    """The sum over the lags of on_y y - on_u u equals that of [on_state, on_y] times what enters [x+; y].

    Each has a row for each lag. The columns are relation by relation.
    """

    on_y: Taylor
    on_u: Taylor
    on_state: Taylor


class Window:
    def __init__(self, family: Family, shape: Shape) -> None:
        self.family, self.shape = family, shape
        self.space = space_of(shape.variables(family.unknowns), family.space.degree)
        self.coarse = space_of(self.space.variables, min(self.space.degree, LEVEL_DEGREE))
        self.matrix, self._carry = cache(self._matrix), cache(self._transition)

    def _matrix(self, symbol: str, lag: int) -> Taylor:
        return self.family.in_window(self.family.sampled[symbol], self.space, lag)

    def _transition(self, newer: int, older: int) -> Taylor:
        """From the state at the older lag to that at the newer one."""
        if not self.family.unknowns.own:
            return self.family.power(older - newer)
        last = self.matrix("A", older)
        return last if older == newer + 1 else self._carry(newer, older - 1) @ last

    def _sweep(self, weights: Taylor) -> tuple[list[Taylor], list[Taylor], Taylor]:
        """From weights on the readings: those on y and the next state at each lag, and on the oldest."""
        (p, n), rows, shape = self.family.sampled["C"].shape, weights.shape[0], self.shape
        spread, count = np.eye(p)[list(shape.outputs)], len(shape.outputs)
        on_y, on_next = [], []
        latest = state = self.space.constant(np.zeros((rows, n)))
        nothing, since = self.space.constant(np.zeros((rows, p))), 0
        for lag in range(shape.span + 1):
            on_next.append(state)
            state = latest @ self._carry(since, lag) if lag else state
            if lag in shape.lags:
                first = shape.lags.index(lag) * count
                on_y.append(weights[:, first : first + count] @ spread)
                latest = state = state + on_y[-1] @ self.matrix("C", lag)
                since = lag
            else:
                on_y.append(nothing)
        return on_y, on_next, state

    def _entry(self, suffix: str, on_y: list[Taylor], on_next: list[Taylor]) -> list[Taylor]:
        """At each lag, the weights on the signals that enter through B and D with this suffix."""
        found = [row @ self.matrix(f"B{suffix}", lag) for lag, row in enumerate(on_next)]
        for lag in self.shape.lags:
            found[lag] += on_y[lag] @ self.matrix(f"D{suffix}", lag)
        return found

    @cached_property
    def Z(self) -> Taylor:
        shape = self.shape
        on_y, on_next, oldest = self._sweep(self.space.constant(np.eye(len(shape.lags) * len(shape.outputs))))
        columns = [oldest]
        for suffix, ignored in (("f", shape.faults), ("d", shape.disturbances)):
            if ignored:
                columns += [part[:, list(ignored)] for part in self._entry(suffix, on_y, on_next)]
        return self.space.block([columns])

    def elimination(self) -> Elimination:
        """Raises Unbounded unless the readings of the middle plant determine v."""
        acts = self.Z.size > 0
        kept = np.ones(len(acts), dtype=bool)
        # A reading that alone shows some unknown says nothing of the others.
        while (alone := acts[:, acts[kept].sum(axis=0) == 1].any(axis=1) & kept).any():
            kept &= ~alone
        columns = acts[kept].any(axis=0)
        Z, size = (matrix[kept][:, columns] for matrix in (self.Z.middle, np.abs(self.Z.terms).sum(axis=0)))
        if not (np.isfinite(size).all() and size.any(axis=0).all()):
            raise Unbounded
        row_scale, column_scale = _balance(size)
        U, singular, V = np.linalg.svd(row_scale[:, None] * Z * column_scale)
        rank = Z.shape[1]
        if len(Z) < rank or (singular < _RANK_TOLERANCE * singular.max(initial=0)).any():
            raise Unbounded
        right = column_scale[:, None] * V.T / singular
        # Solving from the readings that vary least over the plants keeps the remainder small.
        moves = np.abs(self.Z.terms[1:, kept][..., columns] @ right).sum(axis=(0, 2)) * row_scale
        trust = row_scale / (moves + _STEADY)
        left = np.linalg.pinv(trust[:, None] * Z @ right) * trust
        return Elimination(np.flatnonzero(kept).tolist(), left, right, U.T[rank:] * row_scale)

    def relations(self, weights: Taylor, how: Elimination | None) -> Coefficients:
        """The relations nearest to these weights. At degree 1 they only guide a search, and prove nothing."""
        exact = self._eliminated(weights, how) if how else weights @ self._characteristic()
        on_y, on_next, _ = self._sweep(exact)
        parts = (on_y, self._entry("", on_y, on_next), on_next)
        return Coefficients(*(self.space.block([[_as_row(at_lag)] for at_lag in part]) for part in parts))

    def _eliminated(self, weights: Taylor, how: Elimination) -> Taylor:
        """w - w Z (left Z)^-1 left, by iterating on the polynomial and bounding what its defect can do."""
        Z = self.Z[how.readings, :].acting() @ how.right
        excess, wanted = -(how.left @ Z) + np.eye(len(how.left)), weights @ Z
        solution = wanted
        for _ in range(self.space.degree + 1):
            solution = wanted + solution @ excess
            solution = solution.plus_minus(-solution.rest)
        if self.space.degree > 1:
            defect = wanted + solution @ excess - solution
            solution = solution.plus_minus(defect.largest @ geometric_sum(excess.largest))
        return (weights - solution @ how.left) @ np.eye(self.Z.shape[0])[how.readings]

    def _characteristic(self) -> Taylor:
        """The coefficients of the characteristic polynomial over one spacing, by Faddeev and LeVerrier."""
        states = states_behind(self.family, self.shape.outputs[0])
        transition, one = self.family.power(self.shape.lags[1])[states, :][:, states], np.eye(len(states))
        coefficients, product = [self.space.constant(1.0)], transition
        for k in range(1, len(states) + 1):
            trace = (product * one).mapped(lambda entries: entries.sum(axis=(-2, -1), keepdims=True))
            coefficients.append(trace * (-1 / k))
            product = transition @ (product + coefficients[-1] * one)
        return self.space.block([coefficients])


def states_behind(family: Family, output: int) -> list[int]:
    """The states that can act on an output, directly or through others."""
    links, found = family.sampled["A"].size > 0, family.sampled["C"].size[output] > 0
    for _ in links:
        found |= found @ links
    return np.flatnonzero(found).tolist()


def _as_row(matrix: Taylor) -> Taylor:
    return Taylor(matrix.space, matrix.terms.reshape(len(matrix.terms), 1, -1), matrix.rest.reshape(1, -1))


def _balance(size: Floats) -> tuple[Floats, Floats]:
    """Factors for the rows and columns that bring each one's length near 1, whatever the units."""
    rows, columns = np.ones(len(size)), np.ones(size.shape[1])
    for _ in range(20):
        columns = 1 / np.linalg.norm(rows[:, None] * size, axis=0)
        lengths = np.linalg.norm(size * columns, axis=1)
        rows = 1 / np.where(lengths > 0, lengths, 1)
    return rows, columns
