"""The paper's Assumption 2 with the faults included: whether a stable filter could invert them exactly."""

from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpz_poly

from ...claims import Claim
from ...decisions import holds
from ...exact import Matrix, block, block_diagonal, exact, identity, zeros
from ...reading import Model

_MOST_STATES = 12
_PENCIL = "[A - zI, Bf, Bd; C, Df, Dd]"


def inversion_claims(model: Model) -> list[Claim]:
    """Whichever is true, for a small plant with independent inputs. No design depends on it."""
    n, inputs = len(model.A), block([[model.Bf, model.Bd], [model.Df, model.Dd]])
    lengths = np.linalg.norm(inputs.floats(), axis=0)
    if (
        n > _MOST_STATES
        or not lengths.all()
        or np.linalg.matrix_rank(inputs.floats() / lengths) < len(lengths)
    ):
        return []
    system = block([[block([[model.A], [model.C]]), inputs]])
    shift = block_diagonal(identity(n), zeros(len(model.C), len(lengths)))
    common = _minor(system, shift, n, 1).gcd(_minor(system, shift, n, 2))
    if common.is_zero():
        return []
    # Every zero is a root of the common factor. Each root that is not stable is then tested itself.
    statement = f"{_PENCIL} has full column rank for all |z| >= 1, so a stable filter can invert the faults."
    for polynomial, _ in common.factor()[1]:
        found: Any = polynomial.complex_roots()
        roots = [z for z, _ in found]
        if not all(abs(z) < 1 for z in roots):
            root = max(roots, key=lambda z: abs(complex(z)))
            if not (abs(root) >= 1 and _loses_rank(system, shift, polynomial)):
                return []
            z = complex(root)
            statement = (
                f"{_PENCIL} loses rank at z = {z if z.imag else z.real:.5g}, so no stable filter recovers a "
                "changing fault exactly: its estimate must lag."
            )
    return [holds(True, "exact invariant zeros").claim("fault inversion", statement, required=False)]


def _minor(system: Matrix, shift: Matrix, degree: int, seed: int) -> fmpz_poly:
    """A multiple of det(K (system - z shift)) for some K, by interpolation."""
    K = exact(np.random.default_rng(seed).integers(-1000, 1000, system.shape[::-1]))
    constant, slope = Matrix((K @ system).numerators).integers(), (K @ shift).integers() * system.denominator
    points = range(degree + 1)
    values = exact([int((constant - slope * z).det()) for z in points])
    coefficients = exact([[z**power for power in points] for z in points]).solve(values)
    return fmpz_poly(coefficients.numerators.ravel().tolist())


def _loses_rank(system: Matrix, shift: Matrix, polynomial: fmpz_poly) -> bool:
    """At the roots of an irreducible polynomial, for which its companion matrix stands in."""
    if len(system) == system.shape[1]:
        return True
    *lower, leading = map(int, polynomial.coeffs())
    one = identity(len(lower))
    companion = block([[one[:, 1:], exact([Fraction(-value, leading) for value in lower])]])

    def kron(left: Matrix, right: Matrix) -> Matrix:
        return Matrix(np.kron(left.numerators, right.numerators), left.denominator * right.denominator)

    pencil = kron(system, one) - kron(shift, companion)
    return pencil.rank() < pencil.shape[1]
