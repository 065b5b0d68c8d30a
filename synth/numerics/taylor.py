"""Taylor models: matrices that depend on variables in [-1, 1], as a polynomial and a bound on the rest.

Unlike intervals they remember which entries move together, so variations that cancel in a formula
cancel in its result. An entry that is zero whatever the variables are stays exactly zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement, pairwise

import numpy as np
from flint import arb, arb_series
from scipy.sparse import csr_array

from synth.arrays import Flags, Floats, Integers

ROUNDING = 2.0**-41
"""Relative to the terms of a sum. It is more than any of ours can lose, and more than `verify` allows."""
_UNDERFLOW = 1e-150
_STRIPS = 16


class Unbounded(ArithmeticError):
    """No bound was found that holds for all values of the variables."""


@dataclass(frozen=True)
class Space:
    """The polynomials of some variables, up to a degree. Their terms are in order of degree."""

    variables: int
    degree: int

    @cached_property
    def monomials(self) -> dict[tuple[int, ...], int]:
        """The index of each, which is written as its variables in rising order."""
        by_degree = (combinations_with_replacement(range(self.variables), d) for d in range(self.degree + 1))
        return {monomial: i for i, monomial in enumerate(m for group in by_degree for m in group)}

    @cached_property
    def of_degree(self) -> Floats:
        """(degree + 1, terms): 1 where a term has that degree."""
        return np.equal.outer(np.arange(self.degree + 1), [len(m) for m in self.monomials]).astype(float)

    @cached_property
    def squares(self) -> Flags:
        """The terms that lie in [0, 1]."""
        return np.array([bool(m) and m[::2] == m[1::2] for m in self.monomials])

    @cached_property
    def products(self) -> tuple[Integers, Integers, csr_array]:
        """The pairs of terms whose product is in the space, and the matrix that collects those products."""
        monomials, counts = list(self.monomials), self.of_degree.sum(axis=1).cumsum().astype(int)
        left, right, target = np.array(
            [
                (i, j, self.monomials[tuple(sorted(first + second))])
                for i, first in enumerate(monomials)
                for j, second in enumerate(monomials[: counts[self.degree - len(first)]])
            ]
        ).T
        return left, right, csr_array((np.ones(len(target)), (target, np.arange(len(target)))))

    def constant(self, value: "Taylor | Floats | float") -> "Taylor":
        if isinstance(value, Taylor):
            return value
        matrix = np.atleast_2d(np.asarray(value, dtype=float))
        terms = np.zeros((len(self.monomials), *matrix.shape))
        terms[0] = matrix
        return Taylor(self, terms, np.zeros(matrix.shape))

    def affine(self, middle: float, radii: dict[int, float]) -> "Taylor":
        """A number that moves by so much with each of these variables."""
        number = self.constant(middle)
        for variable, radius in radii.items():
            number.terms[1 + variable] = radius
        return number.plus_minus(ROUNDING * number.size)

    def block(self, rows: Sequence[Sequence["Taylor | Floats"]]) -> "Taylor":
        parts = [[self.constant(part) for part in row] for row in rows]
        terms = np.concatenate([np.concatenate([part.terms for part in row], 2) for row in parts], 1)
        return Taylor(self, terms, np.vstack([np.hstack([part.rest for part in row]) for row in parts]))


space_of = cache(Space)


@dataclass(frozen=True, eq=False)
class Taylor:
    space: Space
    terms: Floats
    """(terms, rows, columns)."""
    rest: Floats
    """How far each entry may be from the polynomial."""

    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rest.shape

    @property
    def middle(self) -> Floats:
        """The value where all variables are zero."""
        return np.asarray(self.terms[0])

    @cached_property
    def size(self) -> Floats:
        """A bound on each entry in which nothing cancels."""
        return np.asarray(np.abs(self.terms).sum(axis=0) + self.rest)

    def centred(self) -> tuple[Floats, Floats]:
        """A centre, and terms whose multiples from -1 to 1 add up to the polynomial's distance from it."""
        squares, terms = self.space.squares, self.terms.copy()
        terms[squares] /= 2
        return terms[0] + terms[squares].sum(axis=0), terms[1:]

    def ball(self) -> tuple[Floats, Floats]:
        """The centre and the radius of each entry's range."""
        centre, terms = self.centred()
        return centre, np.abs(terms).sum(axis=0) + self.rest + ROUNDING * self.size

    @property
    def largest(self) -> Floats:
        centre, radius = self.ball()
        return np.asarray(np.abs(centre) + radius)

    def loosened(self) -> "Taylor":
        """The same ranges, with no memory of what moves together."""
        centre, radius = self.ball()
        return self.space.constant(centre).plus_minus(radius)

    def acting(self) -> "Taylor":
        """Without the columns that are always zero."""
        return self[:, np.flatnonzero(self.size.any(axis=0))]

    def plus_minus(self, radius: Floats | float) -> "Taylor":
        return Taylor(self.space, self.terms, self.rest + radius)

    def at(self, values: Floats) -> Floats:
        """The polynomial's value."""
        return np.tensordot([np.prod(values[list(m)]) for m in self.space.monomials], self.terms, 1)

    def moved(
        self, space: Space, targets: Sequence[int | None] | None = None, scales: Sequence[float] | None = None
    ) -> "Taylor":
        """In another space, with each variable replaced by its scale times its target there.

        Terms of too high a degree, or with a variable whose target is None, join the rest.
        """
        count = self.space.variables
        places, factors = _moves(
            self.space, space, tuple(targets or range(count)), tuple(scales or [1] * count)
        )
        scaled, kept = self.terms * factors[:, None, None], places >= 0
        terms = np.zeros((len(space.monomials), *self.shape))
        terms[places[kept]] = scaled[kept]
        return Taylor(space, terms, self.rest + np.abs(scaled[~kept]).sum(axis=0) + ROUNDING * self.size)

    def mapped(self, linear: Callable[[Floats], Floats]) -> "Taylor":
        """Under a linear map of the last two axes, none of whose coefficients is negative."""
        return Taylor(self.space, linear(self.terms), linear(self.rest + ROUNDING * self.size))

    def __getitem__(self, index: tuple[slice | list[int] | Integers | Flags, ...]) -> "Taylor":
        return Taylor(self.space, self.terms[(slice(None), *index)], self.rest[index])

    def __neg__(self) -> "Taylor":
        return Taylor(self.space, -self.terms, self.rest)

    def __add__(self, other: "Taylor | Floats | float") -> "Taylor":
        other = self.space.constant(other)
        rest = self.rest + other.rest + ROUNDING / 256 * (self.size + other.size)
        return Taylor(self.space, self.terms + other.terms, rest)

    def __sub__(self, other: "Taylor | Floats | float") -> "Taylor":
        return self + -self.space.constant(other)

    def __mul__(self, factors: Floats | float) -> "Taylor":
        """Entry by entry."""
        rest = (self.rest + ROUNDING / 256 * self.size) * np.abs(factors)
        return Taylor(self.space, self.terms * factors, rest)

    def __rmatmul__(self, other: Floats) -> "Taylor":
        return Taylor(self.space, other @ self.terms, np.abs(other) @ (self.rest + ROUNDING * self.size))

    def __matmul__(self, other: "Taylor | Floats") -> "Taylor":
        space = self.space
        if not isinstance(other, Taylor):
            return Taylor(space, self.terms @ other, (self.rest + ROUNDING * self.size) @ np.abs(other))
        left, right, collect = space.products
        pairs = (self.terms[left] @ other.terms[right]).reshape(len(left), -1)
        terms = (collect @ pairs).reshape(len(self.terms), self.shape[0], other.shape[1])
        mine, theirs = self._by_degree, other._by_degree
        beyond = (mine[1:] @ theirs[:0:-1].cumsum(axis=0)).sum(axis=0)
        rest = beyond + mine.sum(axis=0) @ other.rest + (self.rest + ROUNDING * self.size) @ other.size
        return Taylor(space, terms, rest + _UNDERFLOW * ((self.size > 0) @ (other.size > 0)))

    @cached_property
    def _by_degree(self) -> Floats:
        sizes = self.space.of_degree @ np.abs(self.terms).reshape(len(self.terms), -1)
        return sizes.reshape(len(sizes), *self.shape)

    def through(self, function: Callable[[arb_series], arb_series]) -> "Taylor":
        """A smooth function of a single number. The remainder is Taylor's integral, in strips."""
        degree, middle = self.space.degree, float(self.middle[0, 0])
        offset = Taylor(self.space, self.terms - self.space.constant(middle).terms, self.rest)
        reach = float(offset.size[0, 0]) * (1 + ROUNDING)

        def coefficients(point: arb) -> list[arb]:
            try:
                found = function(arb_series([point, 1], prec=degree + 2)).coeffs()
            except (ValueError, ZeroDivisionError):
                raise Unbounded from None
            if not all(coefficient.is_finite() for coefficient in found):
                raise Unbounded
            return [*found, *[arb(0)] * (degree + 2 - len(found))]

        def remainder(side: float) -> float:
            return sum(
                ((1 - near) ** (degree + 1) - (1 - far) ** (degree + 1))
                * float(
                    coefficients(arb(middle + side * (near + far) / 2, reach / _STRIPS / 1.9))[-1].abs_upper()
                )
                for near, far in pairwise(np.linspace(0, 1, _STRIPS + 1).tolist())
            )

        value = self.space.constant(0.0)
        for coefficient in reversed(coefficients(arb(middle))[:-1]):
            value = (value @ offset + float(coefficient.mid())).plus_minus(4 * float(coefficient.rad()))
        return value.plus_minus(max(remainder(reach), remainder(-reach)) * reach ** (degree + 1))


@cache
def _moves(
    source: Space, space: Space, targets: tuple[int | None, ...], scales: tuple[float, ...]
) -> tuple[Integers, Floats]:
    """Each term's index in the new space or -1, and its factor."""
    places = []
    for monomial in source.monomials:
        moved = sorted(-1 if (target := targets[variable]) is None else target for variable in monomial)
        places.append(space.monomials.get(tuple(moved), -1))
    return np.array(places), np.array([np.prod([scales[v] for v in m]) for m in source.monomials])


def geometric_sum(M: Floats) -> Floats:
    """A bound on I + M + M^2 + ... for a matrix without negative entries."""
    total, power = np.eye(len(M)) * 1.002, M * 1.002
    with np.errstate(all="ignore"):
        for _ in range(14):
            total, power = total + power @ total, power @ power
        if not (np.isfinite(total).all() and (np.eye(len(M)) + M @ total <= total).all()):
            raise Unbounded
    return total


def sum_of_magnitudes(matrix: Taylor) -> float:
    """A bound on the sum of |entries|. Those of one sign are added first, so that their variations cancel."""
    centre, radius = matrix.ball()
    signs = np.sign(centre) * (radius < np.abs(centre))
    signed = (matrix * signs).mapped(lambda entries: entries.sum(axis=(-2, -1), keepdims=True))
    return float(signed.largest[0, 0] + (np.abs(centre) + radius)[signs == 0].sum())
