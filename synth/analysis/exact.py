"""Rank tests without a tolerance, on the numbers that the user meant.

A fault is hidden if its column lies in the span of the pencil [A - sI, Bd; C, Dd]. The arithmetic
is that of the integers modulo a 61-bit prime, with pseudo-random values for s and for the mixing of
rows. Nothing rounds. A test errs only if the prime divides a determinant that is not zero, a chance
of about one in 10^15.
"""

import math
import random
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
from flint import nmod_mat

from synth.analysis.patterns import Faults, Pattern, Plant, faults_where
from synth.arrays import Floats

# The first prime above 2^60 + 2^31. Modulo a Mersenne prime, distinct powers of two would coincide.
PRIME = 1152921506754330641
_TYPED_DIGITS = 15


@lru_cache(maxsize=1 << 16)
def meant(number: float) -> Fraction | None:
    """The decimal or simple fraction that a float stands for; None if it is a rounded result.

    0.1 is a tenth, and so is 0.3 / 3. One third is recognised too.
    """
    near = 2 * math.ulp(number)
    if abs(float(short := f"{number:.10g}") - number) <= near:
        return Fraction(short)
    simple = Fraction(number).limit_denominator(10_000)
    if abs(simple.numerator) < 10**6 and abs(float(simple) - number) <= near:
        return simple
    return Fraction(typed) if float(typed := f"{number:.{_TYPED_DIGITS}g}") == number else None


def is_typed(plant: Plant) -> bool:
    """Whether every entry is known exactly, so that none carries a rounding error."""
    matrices = (plant.A, plant.C, plant.disturbances, plant.faults)
    return all(meant(number) is not None for matrix in matrices for number in matrix.ravel().tolist())


def _residues(matrix: Floats) -> nmod_mat:
    values, places = np.unique(matrix, return_inverse=True)
    fractions = (meant(number) or Fraction(number) for number in values.tolist())
    residues = [value.numerator * pow(value.denominator, -1, PRIME) % PRIME for value in fractions]
    return _matrix(np.array(residues, dtype=np.int64)[places].reshape(matrix.shape))


def _matrix(integers: np.ndarray) -> nmod_mat:
    rows, columns = integers.shape
    return nmod_mat(rows, columns, integers.astype(np.int64).ravel().tolist(), PRIME)


class ExactTest:
    """A RankTest. The columns of the pencil are the states, the disturbances and the faults."""

    def __init__(self, plant: Plant) -> None:
        self._random = np.random.default_rng(0)
        whole = np.hstack([np.vstack([plant.A, plant.C]), plant.disturbances, plant.faults])
        n, self._count = len(plant.A), plant.fault_count
        self._first_fault = whole.shape[1] - self._count
        # The pencil is constant + s slope, with s = 0 at zero frequency.
        self._slope = _matrix(-np.eye(*whole.shape) * (np.arange(whole.shape[1]) < n))
        self._constant = _residues(whole) if plant.continuous else _residues(whole) + self._slope
        self._faults = _residues(plant.faults)
        generic = self._constant + self._slope * random.Random(0).randrange(PRIME)
        unknowns = generic * _matrix(np.eye(whole.shape[1], self._first_fault))
        self._rank = unknowns.rank()
        self._generic = self._faults_beside(unknowns)

    def __call__(self, ignored: tuple[int, ...]) -> Pattern:
        chosen = _matrix(np.eye(self._count)[:, list(ignored)])
        hidden, hidden_at_zero = self._generic * chosen, self._at_zero * chosen
        seen, steady = self._outside(hidden, self._generic), self._outside(hidden_at_zero, self._at_zero)
        rank = self._rank + hidden.rank()
        if steady and hidden_at_zero.rank() < hidden.rank():
            steady = self._outside(self._span_at_zero(ignored, rank), self._faults)
        return Pattern(ignored, seen, steady, self._faults.nrows() - rank)

    @cached_property
    def _at_zero(self) -> nmod_mat:
        return self._faults_beside(self._span_at_zero((), self._rank))

    def _faults_beside(self, span: nmod_mat) -> nmod_mat:
        """What the equations that are free of `span` keep of the faults, in at most one row per fault."""
        return self._annihilators(span, self._count) * self._faults

    def _outside(self, span: nmod_mat, faults: nmod_mat) -> Faults:
        return faults_where(map(int, (self._annihilators(span, 1) * faults).entries()))

    def _annihilators(self, span: nmod_mat, most: int) -> nmod_mat:
        """Random rows of the left null space."""
        kernel, size = span.transpose().nullspace()
        return _matrix(self._draw(min(most, size), span.nrows())) * kernel.transpose()

    def _span_at_zero(self, ignored: tuple[int, ...], rank: int) -> nmod_mat:
        """The limit, as s goes to 0, of the span of the states, disturbances and ignored faults.

        At a zero of the plant the pencil loses rank at s = 0, but a residual's coefficients are
        continuous there. A combination of columns that vanishes is therefore divided by s.
        """
        mixing = self._draw(self._constant.ncols(), rank)
        mixing[[self._first_fault + fault for fault in range(self._count) if fault not in ignored]] = 0
        constant, slope = self._constant * (mix := _matrix(mixing)), self._slope * mix
        while True:
            vanishing, count = constant.nullspace()
            if not count:
                return constant
            others = _matrix(self._draw(rank, rank) * (np.arange(rank) >= count))
            constant, slope = constant * others + slope * vanishing, slope * others

    def _draw(self, rows: int, columns: int) -> np.ndarray:
        return self._random.integers(PRIME, size=(rows, columns))
