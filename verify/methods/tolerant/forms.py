"""Matrices as polynomials of unknowns in [-1, 1], each with a bound on what its polynomial misses.

The coefficients are floats, and every operation adds its own rounding to that bound. So an entry
whose `bound` is zero is exactly zero, for all values of the unknowns.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
from flint import arb, arb_series
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.floating]
Index = slice | list[int] | NDArray[np.intp] | NDArray[np.bool_]

UP = 1 + 2.0**-36
"""Covers the rounding in a sum of up to 100,000 terms of one sign."""
_EPSILON, _TINY = 2.0**-52, 1e-170
_MOST_PAIRS, _PIECES = 50_000, 32


class NoBound(Exception):
    """Something could not be bounded over the whole box."""


class Basis:
    """All monomials up to a degree, as rows of exponents. The constant is first, then each unknown."""

    def __init__(self, unknowns: int, degree: int) -> None:
        if math.comb(2 * unknowns + degree, degree) > _MOST_PAIRS:
            raise NoBound("There are too many unknowns.")
        layers = [[(0,) * unknowns]]
        for _ in range(degree):
            raised = {(*low[:i], low[i] + 1, *low[i + 1 :]) for low in layers[-1] for i in range(unknowns)}
            layers.append(sorted(raised, reverse=True))
        self.unknowns, self.degree = unknowns, degree
        self.index = {powers: i for i, powers in enumerate(powers for layer in layers for powers in layer)}
        self.exponents = np.array(list(self.index), dtype=int).reshape(len(self.index), unknowns)
        self.starts = np.cumsum([0, *map(len, layers)])
        self.even = self.exponents.any(axis=1) & ~(self.exponents % 2).any(axis=1)

    @cached_property
    def collectors(self) -> list[csr_array]:
        """For each degree of a left factor: from its products with all that fit, to their monomials."""
        found = []
        for degree in range(self.degree + 1):
            left = self.exponents[self.starts[degree] : self.starts[degree + 1]]
            right = self.exponents[: self.starts[self.degree - degree + 1]]
            rows = [self.index[tuple(powers)] for one in left for powers in (one + right).tolist()]
            shape = (len(self.index), len(rows))
            found.append(
                csr_array((np.ones(len(rows)), (np.array(rows, int), np.arange(len(rows)))), shape=shape)
            )
        return found

    def exactly(self, matrix: ArrayLike) -> "Form":
        entries = np.atleast_2d(np.asarray(matrix, dtype=float))
        return Form(self, entries * (np.arange(len(self.index)) == 0)[:, None, None], np.zeros(entries.shape))

    def number(self, middle: float, slopes: dict[int, float]) -> "Form":
        """middle plus each slope times its unknown. All may have been rounded a few times."""
        form = self.exactly(middle)
        for unknown, slope in slopes.items():
            form.coefficients[unknown + 1] = slope
        return form.widened(16 * _EPSILON * form.bound)


basis = cache(Basis)


class Form:
    __array_ufunc__ = None

    def __init__(self, over: Basis, coefficients: Floats, error: Floats) -> None:
        self.basis, self.coefficients, self.error = over, coefficients, error
        self.rows, self.columns = error.shape

    @cached_property
    def _layers(self) -> list[Floats]:
        """The magnitudes of the coefficients, added up by degree."""
        return [part.sum(axis=0) for part in np.split(np.abs(self.coefficients), self.basis.starts[1:-1])]

    @cached_property
    def bound(self) -> Floats:
        return np.asarray(sum(self._layers, self.error) * UP)

    def zonotope(self) -> tuple[Floats, Floats, Floats]:
        """A centre, generators and a box. An even monomial lies within a half of a half."""
        halved = self.coefficients * np.where(self.basis.even, 0.5, 1.0)[:, None, None]
        centre = halved[0] + halved[self.basis.even].sum(axis=0)
        return centre, halved[1:], (self.error + (self.basis.even.sum() + 2) * _EPSILON * self.bound) * UP

    def interval(self) -> tuple[Floats, Floats]:
        """Each entry's midpoint and radius."""
        centre, generators, box = self.zonotope()
        return centre, (box + np.abs(generators).sum(axis=0)) * UP

    def most(self) -> Floats:
        midpoint, radius = self.interval()
        return np.asarray((np.abs(midpoint) + radius) * UP)

    def as_interval(self) -> "Form":
        midpoint, radius = self.interval()
        return self.basis.exactly(midpoint).widened(radius)

    def widened(self, by: Floats | float) -> "Form":
        return Form(self.basis, self.coefficients, (self.error + by) * UP)

    def polynomial(self) -> "Form":
        """Another function: the polynomial alone."""
        return Form(self.basis, self.coefficients, np.zeros_like(self.error))

    def part(self, rows: Index = slice(None), columns: Index = slice(None)) -> "Form":
        return Form(self.basis, self.coefficients[:, rows][:, :, columns], self.error[rows][:, columns])

    def nonzero_columns(self) -> "Form":
        return self.part(columns=np.flatnonzero(self.bound.any(axis=0)))

    @property
    def T(self) -> "Form":
        return Form(self.basis, self.coefficients.swapaxes(1, 2), self.error.T)

    def _linear(
        self, action: Callable[[Floats], Floats], sizes: Callable[[Floats], Floats], terms: int
    ) -> "Form":
        """Under a map whose results are sums of so many products. `sizes` is the map with magnitudes."""
        error = sizes(self.error + (terms + 1) * _EPSILON * self.bound) * UP
        return Form(self.basis, action(self.coefficients), error + _TINY * (sizes(np.sign(self.bound)) > 0))

    def times(self, factors: ArrayLike) -> "Form":
        """Entry by entry, with factors that may have been rounded a few times."""
        return self._linear(lambda x: x * np.asarray(factors), lambda x: x * np.abs(factors), 4)

    def total(self) -> "Form":
        return np.ones((1, self.rows)) @ self @ np.ones((self.columns, 1))

    def smoothed(self, pole: float) -> "Form":
        """Each row plus `pole` times the result for the row above."""
        return (
            self._linear(lambda x: smoothed(x, pole), lambda x: smoothed(x, pole), self.rows)
            if pole
            else self
        )

    def __add__(self, other: "Form | ArrayLike") -> "Form":
        other = other if isinstance(other, Form) else self.basis.exactly(other)
        error = self.error + other.error + _EPSILON * (self.bound + other.bound)
        return Form(self.basis, self.coefficients + other.coefficients, error * UP)

    def __neg__(self) -> "Form":
        return Form(self.basis, -self.coefficients, self.error)

    def __sub__(self, other: "Form") -> "Form":
        return self + -other

    def __rmatmul__(self, matrix: Floats) -> "Form":
        return self._linear(lambda x: matrix @ x, lambda x: np.abs(matrix) @ x, self.rows)

    def __matmul__(self, other: "Form | Floats") -> "Form":
        if not isinstance(other, Form):
            return (other.T @ self.T).T
        over, size = self.basis, self.rows * other.columns
        coefficients, dropped = np.zeros((len(over.index), size)), np.zeros((self.rows, other.columns))
        for degree, collector in enumerate(over.collectors):
            left = self.coefficients[over.starts[degree] : over.starts[degree + 1]]
            products = np.tensordot(left, other.coefficients[: over.starts[over.degree - degree + 1]], (2, 1))
            coefficients += collector @ products.swapaxes(1, 2).reshape(collector.shape[1], size)
            for layer in other._layers[over.degree - degree + 1 :]:
                dropped += self._layers[degree] @ layer
        rounding = (self.columns + 2**over.degree + over.degree + 2) * _EPSILON * self.bound
        error = dropped + sum(self._layers) @ other.error + (self.error + rounding) @ other.bound
        error = error * UP + _TINY * (np.sign(self.bound) @ np.sign(other.bound) > 0)
        return Form(over, coefficients.reshape(len(coefficients), *error.shape), error)

    def over(self, target: Basis, places: Sequence[int] | None = None, last: float = 1.0) -> "Form":
        """Unknown i becomes places[i], and the last is scaled. What finds no place joins the error."""
        rows = _renamed(self.basis, target, tuple(range(self.basis.unknowns) if places is None else places))
        scaled = self.coefficients * (last ** self.basis.exponents[:, -1:].sum(axis=1))[:, None, None]
        coefficients = np.zeros((len(target.index), self.rows, self.columns))
        coefficients[rows[rows >= 0]] = scaled[rows >= 0]
        return Form(target, coefficients, self.error).widened(
            np.abs(scaled[rows < 0]).sum(axis=0) + 32 * _EPSILON * self.bound
        )

    def mapped(self, function: Callable[[arb_series], arb_series]) -> "Form":
        """A function of a 1x1 form, by Taylor's theorem with the remainder as an integral."""
        order, point = self.basis.degree + 1, float(self.coefficients[0, 0, 0])
        step = Form(self.basis, self.coefficients - self.basis.exactly(point).coefficients, self.error)
        reach, remainder = arb(float(step.bound[0, 0])), 0.0
        for end in (reach, -reach):
            integral = arb(0)
            for piece in range(_PIECES):
                near, far = arb(piece) / _PIECES, arb(piece + 1) / _PIECES
                derivative = _series(function, point + end * near.union(far), order)[order]
                integral += derivative.abs_upper() * ((1 - near) ** order - (1 - far) ** order)
            remainder = max(remainder, float((integral * reach**order).abs_upper()))
        result = self.basis.exactly(0.0)
        for term in _series(function, arb(point), order)[order - 1 :: -1]:
            nearest = float(term.mid())
            result = (result @ step + nearest).widened(float((term - nearest).abs_upper()))
        return result.widened(remainder)


def _series(function: Callable[[arb_series], arb_series], at: arb, order: int) -> list[arb]:
    try:
        terms = [*function(arb_series([at, 1], prec=order + 1)).coeffs(), *[arb(0)] * (order + 1)]
    except (ValueError, ZeroDivisionError):
        terms = [arb("nan")]
    if not all(term.is_finite() for term in terms):
        raise NoBound("An expression is not smooth within the tolerances.")
    return terms


@cache
def _renamed(source: Basis, target: Basis, places: tuple[int, ...]) -> NDArray[np.intp]:
    """Each monomial's index in the target, or -1. Unknowns beyond `places` have no place."""
    exponents = np.zeros((len(source.index), target.unknowns), dtype=int)
    exponents[:, list(places)] = source.exponents[:, : len(places)]
    rows = np.array([target.index.get(tuple(powers), -1) for powers in exponents.tolist()])
    return np.where(source.exponents[:, len(places) :].any(axis=1), -1, rows)


def beside(*forms: Form) -> Form:
    return Form(
        forms[0].basis, np.dstack([f.coefficients for f in forms]), np.hstack([f.error for f in forms])
    )


def above(*forms: Form) -> Form:
    return beside(*(form.T for form in forms)).T


def smoothed(rows: Floats, pole: float) -> Floats:
    result = rows.copy()
    for row in range(1, rows.shape[-2] if pole else 0):
        result[..., row, :] += pole * result[..., row - 1, :]
    return result


def neumann(M: Floats) -> Floats:
    """S with I + M S <= S. For an M with no negative entry, that puts S above the sum of M's powers."""
    one = np.eye(len(M))
    S, power = one * 1.001, M * 1.001
    for _ in range(16):
        S, power = S + S @ power, power @ power
    if not (np.isfinite(S).all() and ((one + M @ S) * UP <= S).all()):
        raise NoBound("A series does not converge over the whole box.")
    return S
