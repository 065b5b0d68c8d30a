"""Bounds on a filter's covariances, and the chance that its residual exceeds a limit."""

from fractions import Fraction

from flint import arb

from ...balls import ball, chi_square_tail
from ...decisions import Decision, all_of, holds, positive_definite, positive_semidefinite
from ...exact import Matrix, identity
from .structure import Filter

TIGHT = Fraction(999, 1000)
"""A bound may be this much looser than it need be. More would cost sensitivity, and is taken for damage."""


def decreases(Phi: Matrix, P: Matrix, driving: Matrix) -> Decision:
    return positive_definite(P - Phi @ P @ Phi.T - driving).unless(
        "The certificate does not bound the error."
    )


def covariance_holds(parts: Filter, P: Matrix, noise: Matrix, drift: Matrix | int = 0) -> Decision:
    """P bounds the error's covariance, Sg that of nu, and W whitens it, none with much to spare."""
    n, one = parts.N.shape[1], identity(len(parts.W))
    Sg, white = (
        parts.Cs @ P @ parts.Cs.T + parts.S1 @ noise[n:, n:] @ parts.S1.T,
        parts.W @ parts.Sg @ parts.W.T,
    )
    return all_of(
        decreases(parts.Phi, P, parts.entry @ noise @ parts.entry.T + drift),
        positive_semidefinite(parts.Sg - Sg).unless("Sg is smaller than the covariance of nu."),
        positive_semidefinite(one - white).unless("W is too large for Sg."),
        positive_definite(parts.W @ Sg @ parts.W.T - one * TIGHT).unless("W or Sg wastes sensitivity."),
    )


def tail_of(limit: Fraction, degrees: int, *, gaussian: bool) -> arb:
    """The chance that the squared norm of a whitened residual exceeds the limit: chi-square, or Markov's."""
    if limit <= 0:
        return arb(1)
    return chi_square_tail(limit, degrees) if gaussian else ball(degrees / limit)


def tail_is(tail: arb, low: Fraction, high: Fraction) -> Decision:
    within = bool(tail >= ball(low)) and bool(tail <= ball(high))
    return holds(within, "ball arithmetic").unless(f"The probability is {float(tail):.6g}.")
