"""Deciding inequalities exactly. Floating point may suggest a witness, but never gives a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from operator import matmul

import numpy as np

from .claims import Claim, Verdict
from .exact import Matrix, Scalar, exact, from_flint, to_float

ROUNDING = Fraction(1, 10**9)
"""The relative defect that an identity between rounded numbers may have."""

_CONGRUENCES = 4
_LARGEST_ELIMINATION = 100


@dataclass(frozen=True)
class Decision:
    """A verdict that does not yet say what it is about."""

    verdict: Verdict
    method: str
    margin: float | None = None
    detail: str = ""

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def claim(self, name: str, statement: str, *, required: bool = True) -> Claim:
        return Claim(name, statement, self.verdict, self.method, self.margin, required, self.detail)

    def unless(self, detail: str) -> "Decision":
        """The same, with what to tell the reader if it is not proved."""
        return self if self else replace(self, detail=detail)


def holds(fact: bool, method: str = "exact arithmetic", margin: float | None = None) -> Decision:
    return Decision("proved" if fact else "refuted", method, margin)


def all_of(*decisions: Decision) -> Decision:
    """The first refuted decision, else the first undecided, else the one with the least margin."""
    for verdict in ("refuted", "undecided"):
        for decision in decisions:
            if decision.verdict == verdict:
                return decision
    methods = "; ".join(dict.fromkeys(decision.method for decision in decisions))
    measured = [decision for decision in decisions if decision.margin is not None]
    closest = min(measured, key=lambda decision: decision.margin or 0.0, default=holds(True))
    return replace(closest, method=methods or "nothing to decide")


def at_most(value: Matrix | Scalar, limit: Matrix | Scalar) -> Decision:
    """value <= limit in every entry. The margin is the least gap, relative to the larger of the two."""
    value, limit = exact(value), exact(limit)
    pairs = zip((value + 0 * limit).entries(), (limit + 0 * value).entries(), strict=True)
    gaps = [((high - low) / max(abs(low), abs(high)), low, high) for low, high in pairs if low or high]
    if not gaps:
        return holds(True, "exact comparison")
    gap, low, high = min(gaps)
    decision = holds(gap >= 0, "exact comparison", float(gap))
    return decision.unless(f"{to_float(low):.9g} exceeds {to_float(high):.9g}.")


def vanishes(
    *terms: Matrix | Sequence[Matrix], tolerance: Scalar = ROUNDING, floor: Matrix | Scalar = 0
) -> Decision:
    """A sum of products is zero but for rounding: `vanishes((T, A), (-F, T), (-L, C))`.

    Each entry of the sum must be within `tolerance` of what it would be if nothing cancelled, plus
    `floor`. No change of units alters that. The margin is the share of the tolerance left unused.
    """
    products = [(term,) if isinstance(term, Matrix) else term for term in terms]
    defect = sum((reduce(matmul, factors) for factors in products), exact(0))
    size = sum((reduce(matmul, map(abs, factors)) for factors in products), exact(floor))
    return negligible(defect, size, tolerance)


def negligible(defect: Matrix, size: Matrix | Scalar, tolerance: Scalar = ROUNDING) -> Decision:
    """|defect| <= tolerance * size in every entry."""
    method = "exact defect, entry by entry"
    if not defect.any():
        return Decision("proved", method, 1.0, "The defect is zero.")
    size = 0 * defect + size
    errors, sizes = abs(defect.numerators) * size.denominator, size.numerators * defect.denominator
    above, below = Fraction(tolerance).as_integer_ratio()
    within = bool((errors * below <= sizes * above).all())
    shares = (errors / np.maximum(np.maximum(sizes, errors), 1)).astype(float)
    row, column = np.unravel_index(shares.argmax(), shares.shape)
    detail = (
        f"The largest relative defect is {shares.max():.2g}, in entry ({row + 1}, {column + 1}); "
        f"{float(tolerance):.2g} is allowed."
    )
    margin = 1 - float(shares.max()) / float(tolerance) if tolerance else None
    return Decision("proved" if within else "refuted", method, margin, detail)


def positive_definite(M: Matrix) -> Decision:
    """x' M x > 0 for all x other than 0. The margin is the least eigenvalue at a unit diagonal."""
    return _definite(M.symmetric(), strict=True)


def positive_semidefinite(M: Matrix) -> Decision:
    """x' M x >= 0 for all x."""
    M = M.symmetric()
    used = np.flatnonzero((M.numerators != 0).any(axis=1))
    return _definite(M[used, used], strict=False)


def _definite(M: Matrix, *, strict: bool) -> Decision:
    """Bring M close to a diagonal of signs by exact congruences G M G', with G guessed in floats.

    If the result is diagonally dominant it is definite, so G is invertible and M is definite. If it
    has a negative diagonal entry, that row of G is a witness. Each round resolves about twelve more
    digits of the spectrum; what is left after them is singular or nearly so.
    """
    if not len(M):
        return holds(True)
    congruent, margin = M, None
    for rounds in range(_CONGRUENCES + 1):
        pivots = congruent.numerators.diagonal()
        if (pivots < 0).any() or ((pivots == 0) & (strict | (congruent.numerators != 0).any(axis=1))).any():
            return holds(False, "exact witness vector", margin)
        if rounds and (2 * pivots > abs(congruent.numerators).sum(axis=1)).all():
            return holds(True, "exact congruence and diagonal dominance", max(margin or 0.0, 0.0))
        if rounds < _CONGRUENCES:
            G, least = _diagonaliser(congruent)
            congruent, margin = G @ congruent @ G.T, least if margin is None else margin
    return _singular(M, strict=strict)


def _diagonaliser(M: Matrix) -> tuple[Matrix, float]:
    """A G that makes G M G' nearly a diagonal of signs, and M's least eigenvalue at a unit diagonal."""
    halves = [value.bit_length() // 2 for value in M.numerators.diagonal()]
    scale = Matrix(np.array([[1 << max(halves) - half] for half in halves], dtype=object), 1 << max(halves))
    scaled = np.clip((Matrix(M.numerators) * scale * scale.T).floats(), -1e100, 1e100)
    root = np.sqrt(np.maximum(scaled.diagonal(), 0.25))
    values, vectors = np.linalg.eigh(scaled / np.outer(root, root))
    sizes = np.maximum(abs(values) / max(abs(values).max(), 1), 1e-15)
    rows = vectors.T / root / np.sqrt(sizes)[:, None]
    return exact(np.rint(rows * 2.0**48)) * scale.T, float(values[0])


def _singular(M: Matrix, *, strict: bool) -> Decision:
    """A symmetric matrix is semidefinite if and only if its block on a basis of its columns is definite."""
    if len(M) <= _LARGEST_ELIMINATION:
        echelon, _, rank = M.integers().rref()
        if rank < len(M):
            if strict:
                return holds(False, "exact rank", 0.0).unless("The matrix is singular.")
            basis = (from_flint(echelon).numerators[:rank] != 0).argmax(axis=1)
            on_basis = _definite(M[basis, basis], strict=True)
            return replace(on_basis, method=f"exact rank; {on_basis.method}", margin=0.0)
    return Decision("undecided", "exact congruence", 0.0, "The matrix is too close to singular.")
