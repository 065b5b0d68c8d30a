"""Energy gains of discrete systems: bounded by a storage function, and attained by a sinusoid."""

import math
from fractions import Fraction

from .decisions import Decision, positive_semidefinite
from .exact import Matrix, block, block_diagonal, identity, sqrt_above


def dissipates(
    step: Matrix, P: Matrix, outputs: Matrix, output_weight: Matrix, input_weight: Matrix
) -> Decision:
    """x+' P x+ - x' P x + y' output_weight y <= w' input_weight w for all x and w.

    Here x+ = step [x; w] and y = outputs [x; w]. If the system is stable and the output weight is
    semidefinite, this implies P >= 0, and so that the sum of the left side's last term from a zero
    state never exceeds that of the right side.
    """
    spent = step.T @ (P @ step) + outputs.T @ output_weight @ outputs
    return positive_semidefinite(block_diagonal(P, input_weight) - spent)


def sinusoidal_gain(
    A: Matrix, B: Matrix, C: Matrix, D: Matrix, angle: Fraction, direction: Matrix
) -> tuple[Fraction, Fraction]:
    """The gain for an input of this frequency and direction, and what it would be if nothing cancelled.

    The direction's rows are its real and imaginary parts. z is a rational point of the unit circle
    next to exp(j angle), so that the response is exact.
    """
    tangent = Fraction(math.tan(angle / 2))
    cosine, sine = (1 - tangent**2) / (1 + tangent**2), 2 * tangent / (1 + tangent**2)
    n, w = len(A), direction.T
    shifted, turned, driven = identity(n) * cosine - A, identity(n) * sine, B @ w
    x = block([[shifted, -turned], [turned, shifted]]).solve(block([[driven[:, 0]], [driven[:, 1]]]))
    x = block([[x[:n], x[n:]]])
    gain, terms = (_energy(y) / _energy(w) for y in (C @ x + D @ w, abs(C) @ abs(x) + abs(D) @ abs(w)))
    return sqrt_above(gain), sqrt_above(terms)


def _energy(M: Matrix) -> Fraction:
    return (M.T @ M).trace()
