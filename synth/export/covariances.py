"""Whether a number format can carry a filter's covariance. These are estimates, not bounds.

Float64 is never refused: it is what the design was simulated in.
"""

import numpy as np

from synth.arrays import Floats
from synth.errors import Infeasible
from synth.export.arithmetic import Arithmetic

_MOST_ERROR = 0.01
"""The share of an innovation's variance that rounding may be expected to change."""
_STEPS = 30


def require_digits(arithmetic: Arithmetic, C: Floats, P: Floats, S: Floats) -> None:
    """Refuse a prediction with the covariance P, whose innovation has the covariance S.

    A reading's variance, given those before it, is what is left when terms as large as |c| P |c|' cancel.
    """
    if arithmetic.real is np.float64:
        return
    limit = 2.0 ** (0.8 * arithmetic.largest_exponent)
    if not 1 / limit < S.diagonal().min() <= max(S.max(), P.max()) < limit:
        problem = f"{arithmetic.name} cannot hold the filter's variances"
        raise Infeasible(problem, remedy="Write the plant in other units.")
    terms = (np.abs(C) @ np.sqrt(np.abs(P.diagonal()))) ** 2
    try:
        cancellation = (terms / np.linalg.cholesky(S).diagonal() ** 2).max()
    except np.linalg.LinAlgError:
        cancellation = np.inf
    if cancellation * arithmetic.epsilon > _MOST_ERROR:
        problem = f"{arithmetic.name} would lose a reading's variance in sums {cancellation:.2g} times larger"
        raise Infeasible(problem, remedy=f"{arithmetic.more_digits} A smaller P0 or more noise may do.")


def require_digits_from_start(
    arithmetic: Arithmetic, A: Floats, C: Floats, Q: Floats, R: Floats, P: Floats
) -> None:
    """The same for the first steps of a Kalman filter that starts from P."""
    for _ in range(0 if arithmetic.real is np.float64 else _STEPS):
        S = C @ P @ C.T + R
        require_digits(arithmetic, C, P, S)
        K = np.linalg.solve(S, C @ P).T
        kept = np.eye(len(P)) - K @ C
        P = A @ (kept @ P @ kept.T + K @ R @ K.T) @ A.T + Q
