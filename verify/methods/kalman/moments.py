"""Mean-square stability under [uncertainty]: one X > 0 with A X A' + E[dA X dA'] < X at every step.

The left side is convex in A and grows with each entry's variance, so it is enough to try the
corners of the box that A stays in, with the largest variances.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from ...claims import Verification
from ...decisions import Decision, all_of, holds, positive_definite
from ...exact import Matrix, diagonal, exact
from ...reading import Model, Part
from ..filter_model import nearly_semidefinite
from .varying import entry_range, varying_keys

_MOST_VARYING = 6
_METHOD = "second-moment Lyapunov inequality"
_NOT_FOUND = Decision("undecided", _METHOD, detail="No certificate was found.")


def check_uncertainty(design: Mapping[str, Any], model: Model) -> Verification:
    case = Part(design)["case"]
    if "uncertainty" not in case:
        return Verification(())
    (p, n), m = model.C.shape, model.B.shape[1]
    Sigma = {
        key: case["uncertainty"].symmetric(key, size)
        for key, size in zip("ABC", (n * n, n * m, p * n), strict=True)
    }
    valid = all_of(*map(nearly_semidefinite, Sigma.values()))
    claims = [valid.claim("uncertainty valid", "The covariances of the uncertain entries are semidefinite.")]
    if Sigma["A"].any() or Sigma["C"].any():
        varies = bool(varying_keys(design) & {"plant.A", "uncertainty.A"})
        statement = "The state's second moment stays bounded for bounded inputs"
        frozen = (
            f"{statement}, if A and its uncertainty keep their values at k = 0."
            if varies
            else f"{statement}."
        )
        claims.append(_mean_square_stable([model.A], Sigma["A"]).claim("mean-square stable", frozen))
        if varies:
            box = _box(design, model.A, Sigma["A"])
            unbounded = Decision("undecided", _METHOD, detail="The entries' ranges could not be bounded.")
            claims.append(
                (_mean_square_stable(*box) if box else unbounded).claim(
                    "mean-square stable at every step",
                    f"{statement}, however its formulas vary.",
                    required=False,
                )
            )
    return Verification(tuple(claims))


def _box(design: Mapping[str, Any], A: Matrix, Sigma: Matrix) -> tuple[list[Matrix], Matrix] | None:
    """The corners between which A stays, and a covariance that is at least Sigma at every step."""
    varying, parameters, n = varying_keys(design), Part(design)["case"]["parameters"], len(A)
    ranges = {}
    for key in varying & {"plant.A", "uncertainty.A"}:
        entries = np.array(design["formulas"][key], dtype=object).ravel()
        found = [each for entry in entries if (each := entry_range(entry, parameters))]
        if len(found) != n * n or len(entries) != n * n:
            return None
        ranges[key] = found
    if "uncertainty.A" in ranges:
        Sigma = diagonal([high for _, high in ranges["uncertainty.A"]])
    ends = [sorted(set(pair)) for pair in ranges.get("plant.A", zip(A.entries(), strict=True))]
    if sum(len(pair) > 1 for pair in ends) > _MOST_VARYING:
        return None
    return [exact(np.array(corner, dtype=object).reshape(n, n)) for corner in product(*ends)], Sigma


def _mean_square_stable(corners: list[Matrix], Sigma: Matrix) -> Decision:
    n = len(corners[0])
    # Row (i, j) and column (a, b) hold E[dA(i, a) dA(j, b)], so that the map acts on X row by row.
    errors = Matrix(
        Sigma.numerators.reshape(n, n, n, n).transpose(0, 2, 1, 3).reshape(n * n, -1), Sigma.denominator
    )

    def decrease(A: Matrix, X: Matrix) -> Matrix:
        spread = errors @ Matrix(X.numerators.reshape(-1, 1), X.denominator)
        return X - A @ X @ A.T - Matrix(spread.numerators.reshape(n, n), spread.denominator)

    for A in corners:
        X = _guess(A.floats(), errors.floats())
        if X is not None and all_of(*(positive_definite(decrease(corner, X)) for corner in corners)):
            # The map keeps semidefinite matrices so. Were it stable, X would be the sum of such.
            definite = positive_definite(X)
            return (
                holds(bool(definite), _METHOD, definite.margin)
                if definite.verdict != "undecided"
                else definite
            )
    return _NOT_FOUND


def _guess(A: Any, errors: Any) -> Matrix | None:
    """The X that decreases by a positive diagonal, chosen in a second pass to suit the states' units."""
    n = len(A)
    X = np.eye(n)
    for _ in range(2):
        try:
            X = np.linalg.solve(
                np.eye(n * n) - np.kron(A, A) - errors, np.diag(abs(X.diagonal())).ravel()
            ).reshape(n, n)
        except np.linalg.LinAlgError:
            return None
    return exact(X).symmetric() if np.isfinite(X).all() else None
