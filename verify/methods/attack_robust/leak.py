"""What a disturbance that moves between samples gets past the decoupling."""

from fractions import Fraction

import numpy as np

from ...claims import Claim
from ...decisions import Decision, at_most, holds
from ...exact import Matrix, zeros
from ..envelope.moving import disturbance_entry, moves_between_samples
from ..envelope.sums import INFLATION, UNIT, Ball, Response, Unbounded, lengths
from .structure import Design, Filter

_METHOD = "impulse response in ball arithmetic"


def leak_peak(design: Design) -> Fraction:
    return abs(design.parameters["leak"].number("peak")) if "leak" in design.parameters else Fraction(0)


def leak_covariance(design: Design) -> Matrix:
    """The process noise that the filters allow for beyond the case's. Any would leave their bounds valid."""
    n = len(design.model.A)
    root = design.parameters["leak"].matrix("noise", n) if "leak" in design.parameters else zeros(n, 0)
    return root @ root.T


def leak_claims(design: Design, detector: Filter) -> list[Claim]:
    if not moves_between_samples(design.case):
        return []
    decision = holds(False).unless("The design does not allow for it.")
    if "leak" in design.parameters:
        try:
            decision = at_most(_most(design, detector), leak_peak(design))
        except Unbounded:
            decision = Decision(
                "undecided", _METHOD, detail="The filter is too slow for its sums to be bounded."
            )
    statement = (
        "However the disturbance moves between samples within its bound, it adds at most "
        f"{float(leak_peak(design)):.3g} to the norm of the whitened residual."
    )
    return [decision.claim("leak bounded", statement)]


def _most(design: Design, detector: Filter) -> float:
    leak = design.parameters["leak"]
    Bd, Dd = disturbance_entry(design.document.content, leak["sweep"])
    rows = abs(_rounded(detector.W @ detector.S1) @ Dd).sum(axis=1)
    if design.n1:
        F, entry = detector.Phi.floats(), _rounded(detector.N) @ Bd - _rounded(detector.E) @ Dd
        decay = max(np.abs(np.linalg.eigvals(F)).max() ** 0.5, 0.5)
        if decay >= 1:
            raise Unbounded
        rows = rows + Response(F, (detector.W @ detector.Cs).floats(), decay).total(entry).sum(axis=1)
    # The filter's matrices were rounded once on their way here, which a thousandth covers amply.
    most = float(INFLATION * 1.001 * lengths(rows))
    if not np.isfinite(most):
        raise Unbounded
    return most


def _rounded(matrix: Matrix) -> Ball:
    return Ball(matrix.floats(), 2 * UNIT * np.abs(matrix.floats()))
