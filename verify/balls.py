"""Scalars in ball arithmetic, at the working precision."""

from fractions import Fraction

from flint import arb, fmpq


def ball(value: Fraction) -> arb:
    return arb(fmpq(value.numerator, value.denominator))


def chi_square_tail(level: Fraction, freedom: int) -> arb:
    """The chance that a chi-square variable exceeds the level."""
    return (ball(level) / 2).gamma_upper(arb(freedom) / 2, regularized=1)
