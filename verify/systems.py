"""Stability and detectability of discrete linear systems, decided exactly."""

import math
from dataclasses import replace

import numpy as np
from flint import nmod_mat

from .claims import Claim
from .decisions import Decision, all_of, holds, positive_definite
from .exact import PRIME, Matrix, Scalar, block, from_flint, identity

_LARGEST_POLYNOMIAL = 30


def stable(A: Matrix, P: Matrix | None = None, rate: Scalar = 1) -> Decision:
    """Every eigenvalue of A is smaller than `rate` in magnitude.

    With a certificate, what is decided is P > 0 and A'PA < rate^2 P. Without one, only a small
    matrix is decided, from its characteristic polynomial.
    """
    if P is None:
        return _schur_cohn(A / rate)
    P = P.symmetric()
    decision = all_of(
        positive_definite(P).unless("The Lyapunov matrix is not positive definite."),
        positive_definite(P * rate * rate - A.T @ P @ A).unless("The Lyapunov function does not decrease."),
    )
    return replace(decision, method=f"Lyapunov certificate: {decision.method}")


def _schur_cohn(A: Matrix) -> Decision:
    method = "Schur-Cohn test of the exact characteristic polynomial"
    if len(A) > _LARGEST_POLYNOMIAL:
        return Decision("undecided", method, detail="A matrix of this size needs a certificate.")
    a = [int(value) * A.denominator**power for power, value in enumerate(A.integers().charpoly().coeffs())]
    while len(a) > 1:
        if abs(a[0]) >= abs(a[-1]):
            return holds(False, method).unless("An eigenvalue lies on or outside the circle.")
        a = [a[-1] * low - a[0] * high for low, high in zip(a[1:], a[-2::-1], strict=True)]
        common = math.gcd(*a)
        a = [value // common for value in a]
    return holds(True, method)


def detectable(A: Matrix, C: Matrix, P: Matrix | None = None, L: Matrix | None = None) -> Decision:
    """Every mode of A that C does not see is stable.

    P may certify that A - L C is stable, with L = 0 by default. Without it an observable pair of
    any size is decided, and an unobservable one if it is small.
    """
    if P is not None:
        return stable(A if L is None else A - L @ C, P)
    n, method = len(A), "exact rank of the observability matrix"
    if _observable_modulo_prime(A, C):
        return holds(True, method)
    if n > _LARGEST_POLYNOMIAL:
        return Decision("undecided", method, detail="A pair of this size needs a certificate.")
    rows = [Matrix(C.numerators)]
    for _ in range(n - 1):
        rows.append(rows[-1] @ Matrix(A.numerators))
    kernel, size = block([[row] for row in rows]).integers().nullspace()
    unseen = from_flint(kernel)[:, :size]
    hidden = _schur_cohn((unseen.T @ unseen).solve(unseen.T @ A @ unseen))
    return all_of(holds(True, method), hidden.unless("A mode that no output sees is not stable."))


def _observable_modulo_prime(A: Matrix, C: Matrix) -> bool:
    """Full rank modulo a prime implies full rank."""
    step, rows, entries = A.modular(), C.modular(), []
    for _ in range(len(A)):
        entries += rows.entries()
        rows *= step
    return bool(nmod_mat(len(A) * len(C), len(A), entries, PRIME).rank() == len(A))


def responds(A: Matrix, b: Matrix, C: Matrix, d: Matrix) -> Decision:
    """The transfer function d + C (zI - A)^-1 b is not zero."""
    method = "exact Markov parameters"
    if d.any():
        return holds(True, method)
    step, seen, state = A.integers(), C.integers(), b.integers()
    for _ in range(len(A)):
        if any((seen * state).entries()):
            return holds(True, method)
        state = step * state
    return holds(False, method).unless("The response is zero at every step.")


def responds_at_zero_frequency(A: Matrix, b: Matrix, C: Matrix, d: Matrix) -> Decision:
    """No constant state hides a constant input from the output. A may have eigenvalues at 1.

    A response that the rounding of the matrices could account for is left undecided: sampling
    turns a zero at z = 1 into one of those.
    """
    method, shifted = "exact rank of the system matrix at z = 1", A - identity(len(A))
    if block([[shifted, b], [C, d]]).rank() == block([[shifted], [C]]).rank():
        return holds(False, method).unless("A constant fault shows only for a while after its onset.")
    if shifted.rank() == len(A) and _gain_is_rounding(A, b, C, d):
        return Decision("undecided", method, detail="The steady response is no larger than rounding error.")
    return holds(True, method)


def _gain_is_rounding(A: Matrix, b: Matrix, C: Matrix, d: Matrix) -> bool:
    """Whether a relative change of 1e-12 in the entries could, to first order, cancel the steady gain."""
    try:
        inverse = np.linalg.inv((identity(len(A)) - A).floats())
    except np.linalg.LinAlgError:
        return False
    state, seen = inverse @ b.floats(), C.floats() @ inverse
    spread = abs(seen) @ (abs(A.floats()) @ abs(state) + abs(b.floats())) + abs(d.floats())
    return bool((abs(C.floats() @ state + d.floats()) <= 1e-12 * spread).all())


def fault_claims(
    names: tuple[str, ...], A: Matrix, Bf: Matrix, C: Matrix, Df: Matrix, signal: str = "residual"
) -> list[Claim]:
    """That each fault reaches the signal, which is required, and that it lasts there, which informs."""
    claims = []
    for i, name in enumerate(names):
        system = (A, Bf[:, i], C, Df[:, i])
        claims += [
            responds(*system).claim(f"fault {name} detectable", f"The {signal} responds to {name}."),
            responds_at_zero_frequency(*system).claim(
                f"fault {name} detectable at zero frequency",
                f"A constant {name} leaves a lasting trace in the {signal}.",
                required=False,
            ),
        ]
    return claims
