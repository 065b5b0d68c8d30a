"""Matrices of rational numbers. Nothing here rounds, except where its name says in which direction."""

import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpz_mat, nmod_mat
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Scalar = Fraction | int | float

PRIME = 2**61 - 1


@dataclass(frozen=True, eq=False)
class Matrix:
    """Integers over one positive denominator, which spares large products a gcd for each entry.

    It reads like a NumPy array: `@`, `.T`, `abs`, slices, and `+ - *` entry by entry with
    broadcasting. It always has two dimensions, and a vector is a column. A float that meets it is
    taken as the rational that it is.
    """

    numerators: NDArray[Any]
    denominator: int = 1

    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.numerators.shape
        return rows, columns

    def __len__(self) -> int:
        return len(self.numerators)

    @property
    def T(self) -> "Matrix":
        return Matrix(self.numerators.T, self.denominator)

    def __getitem__(self, index: Any) -> "Matrix":
        """Some rows and columns, each chosen by a number, a slice or a list."""
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        kept: Any = [[part] if isinstance(part, int | np.integer) else part for part in (rows, columns)]
        return Matrix(self.numerators[kept[0], :][:, kept[1]], self.denominator)

    def entry(self, row: int = 0, column: int = 0) -> Fraction:
        return Fraction(self.numerators[row, column], self.denominator)

    def entries(self) -> list[Fraction]:
        """Row by row."""
        return [Fraction(value, self.denominator) for value in self.numerators.flat]

    def __neg__(self) -> "Matrix":
        return Matrix(-self.numerators, self.denominator)

    def __abs__(self) -> "Matrix":
        return Matrix(abs(self.numerators), self.denominator)

    def __add__(self, other: "Matrix | Scalar") -> "Matrix":
        (left, right), denominator = _over_one_denominator([self, exact(other)])
        return Matrix(left + right, denominator)

    __radd__ = __add__

    def __sub__(self, other: "Matrix | Scalar") -> "Matrix":
        return self + -other

    def __rsub__(self, other: Scalar) -> "Matrix":
        return -self + other

    def __mul__(self, other: "Matrix | Scalar") -> "Matrix":
        factor = exact(other)
        return Matrix(self.numerators * factor.numerators, self.denominator * factor.denominator)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Scalar) -> "Matrix":
        return self * (1 / Fraction(divisor))

    def __matmul__(self, other: "Matrix") -> "Matrix":
        return from_flint(self.integers() * other.integers(), self.denominator * other.denominator)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrix) and self.shape == other.shape and not (self - other).any()

    def any(self) -> bool:
        return bool((self.numerators != 0).any())

    def sum(self, axis: int) -> "Matrix":
        return Matrix(self.numerators.sum(axis=axis, keepdims=True), self.denominator)

    def max(self) -> Fraction:
        """The largest entry, or 0 if there is none."""
        return Fraction(max(self.numerators.flat, default=0), self.denominator)

    def min(self) -> Fraction:
        return -(-self).max()

    def diagonal(self) -> "Matrix":
        return Matrix(self.numerators.diagonal()[:, None], self.denominator)

    def trace(self) -> Fraction:
        return self.diagonal().sum(axis=0).entry()

    def symmetric(self) -> "Matrix":
        return (self + self.T) / 2

    def rank(self) -> int:
        # The rank modulo a prime is never the larger, and is far cheaper.
        full = min(self.shape)
        return full if self.modular().rank() == full else int(self.integers().rank())

    def solve(self, right: "Matrix") -> "Matrix":
        """X with self @ X == right. Raises ZeroDivisionError if the matrix is singular."""
        solution: Any = self.integers().solve(right.integers())
        numerators, denominator = solution.numer_denom()
        return from_flint(numerators, int(denominator)) * Fraction(self.denominator, right.denominator)

    def inverse(self) -> "Matrix":
        return self.solve(identity(len(self)))

    def floats(self) -> Floats:
        """The nearest floats, for guesses and messages. What overflows becomes the largest float."""
        limit = int(sys.float_info.max) * self.denominator
        return (np.clip(self.numerators, -limit, limit) / self.denominator).astype(float)

    def integers(self) -> fmpz_mat:
        """The numerators, in FLINT's form."""
        return fmpz_mat(*self.shape, self.numerators.ravel().tolist())

    def modular(self) -> nmod_mat:
        """The numerators modulo PRIME."""
        return nmod_mat(self.integers(), PRIME)


def exact(values: Matrix | Fraction | ArrayLike | Sequence[Any]) -> Matrix:
    """A number, a flat list (as a column) or nested lists of finite floats, integers or fractions."""
    if isinstance(values, Matrix):
        return values
    array = np.array(values.tolist() if isinstance(values, np.generic) else values, dtype=object)
    shape = array.shape if array.ndim == 2 else (array.size, 1)
    ratios = [value.as_integer_ratio() for value in array.flat]
    denominator = math.lcm(*{below for _, below in ratios})
    return Matrix(_array([above * (denominator // below) for above, below in ratios], shape), denominator)


def from_flint(numerators: fmpz_mat, denominator: int = 1) -> Matrix:
    shape = (numerators.nrows(), numerators.ncols())
    return Matrix(_array(list(map(int, numerators.entries())), shape), denominator)


def zeros(rows: int, columns: int) -> Matrix:
    return Matrix(np.zeros((rows, columns), dtype=object))


def identity(size: int) -> Matrix:
    return Matrix(np.eye(size, dtype=object))


def diagonal(values: Matrix | Sequence[Scalar]) -> Matrix:
    column = exact(values)
    return Matrix(np.diag(column.numerators.ravel()), column.denominator)


def block(rows: Sequence[Sequence[Matrix | int]]) -> Matrix:
    """Blocks joined as by numpy.block. A 0 is a zero block, whose row and column give its size."""
    heights = [next(len(part) for part in row if isinstance(part, Matrix)) for row in rows]
    widths = [
        next(part.shape[1] for part in column if isinstance(part, Matrix))
        for column in zip(*rows, strict=True)
    ]
    parts, denominator = _over_one_denominator(
        part if isinstance(part, Matrix) else zeros(height, width)
        for row, height in zip(rows, heights, strict=True)
        for part, width in zip(row, widths, strict=True)
    )
    grid = [parts[start : start + len(widths)] for start in range(0, len(parts), len(widths))]
    return Matrix(np.block(grid), denominator)


def block_diagonal(*parts: Matrix) -> Matrix:
    return block([[part if i == j else 0 for j in range(len(parts))] for i, part in enumerate(parts)])


def sqrt_below(value: Scalar, bits: int = 64) -> Fraction:
    """A lower bound on the square root, with a relative error below 2**-bits."""
    above, below = Fraction(value).as_integer_ratio()
    shift = max(0, bits + 2 + (below.bit_length() - above.bit_length()) // 2)
    return Fraction(math.isqrt((above << 2 * shift) // below), 1 << shift)


def sqrt_above(value: Scalar, bits: int = 64) -> Fraction:
    """An upper bound on the square root, likewise."""
    root = sqrt_below(value, bits + 2)
    return root if root**2 == value else root * (1 + Fraction(1, 2 ** (bits + 1)))


def to_float(value: Scalar) -> float:
    """The nearest float, for margins and messages. What overflows becomes the largest float."""
    return float(max(-sys.float_info.max, min(sys.float_info.max, value)))


def _array(values: list[int], shape: tuple[int, ...]) -> NDArray[Any]:
    return np.array(values, dtype=object).reshape(shape)


def _over_one_denominator(matrices: Iterable[Matrix]) -> tuple[list[NDArray[Any]], int]:
    parts = list(matrices)
    common = math.lcm(*(part.denominator for part in parts))
    return [
        part.numerators if part.denominator == common else part.numerators * (common // part.denominator)
        for part in parts
    ], common
