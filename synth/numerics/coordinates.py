"""Changes of coordinates for systems that no choice of units makes well conditioned.

A companion form with clustered poles is one. Its storage functions cannot be written in floats,
but in other coordinates they can, and the checker puts the two parts together exactly.
"""

import numpy as np
from flint import arb_mat, ctx
from scipy.linalg import block_diag, matrix_balance, schur

from synth.arrays import Floats
from synth.numerics.lyapunov import lyapunov_certificate
from synth.numerics.norms import System
from synth.numerics.scaling import powers_cancel


def conditioner(A: Floats) -> Floats:
    """J for the state J x: the identity if the powers of A are computed well, and else `triangulariser`."""
    return triangulariser(A) if powers_cancel(A) else np.eye(len(A))


def triangulariser(A: Floats) -> Floats:
    """J that takes A to its real Schur form, in which units can do the rest."""
    balanced, (units, _) = matrix_balance(A, permute=False, separate=True)
    return schur(balanced)[1].T / units


def transformed(J: Floats, *factors: Floats) -> System:
    """The system whose matrix [A B; C D] is the product of the factors, with the state J x.

    Each entry is right to its own last digits, however much its terms cancel.
    """
    n, rows, columns = len(J), len(factors[0]), factors[-1].shape[1]
    with ctx.workprec(320):
        product = arb_mat(factors[0].tolist())
        for factor in factors[1:]:
            product *= arb_mat(factor.tolist())
        if not is_identity(J):
            left, right = (arb_mat(block_diag(J, np.eye(size - n)).tolist()) for size in (rows, columns))
            product = right.transpose().solve((left * product).transpose()).transpose()
        entries = [float(ball.mid()) if ball.rad() < abs(ball.mid()) else 0.0 for ball in product.entries()]
    M = np.reshape(entries, (rows, columns))
    return System(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:])


def in_coordinates(system: System, J: Floats) -> System:
    """The same system with the state J x."""
    if is_identity(J):
        return system
    return transformed(J, np.block([[system.A, system.B], [system.C, system.D]]))


def is_identity(J: Floats) -> bool:
    return np.array_equal(J, np.eye(len(J)))


def stored_storage(P: Floats, J: Floats) -> dict[str, object]:
    """The function (J x)' P (J x), as the checker reads it."""
    return {"P": P.tolist()} | ({} if is_identity(J) else {"J": J.tolist()})


def stability_certificate(A: Floats) -> dict[str, object]:
    """A stored Lyapunov function for a stable A, in whatever coordinates it needs."""
    J = conditioner(A)
    return stored_storage(lyapunov_certificate(A if is_identity(J) else transformed(J, A).A), J)
