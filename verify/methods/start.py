"""A filter that takes its state from the first readings."""

import numpy as np

from ..claims import Verification
from ..decisions import Decision, all_of, holds
from ..exact import Floats, Matrix
from ..reading import Part

_WIDTH, _HORIZON, _TOLERANCE = 1e6, 100, 1e-3
_METHOD = "floating-point responses, to a thousandth"

ANYWHERE = (
    "The start is unknown, but no state's first error moves the readings by much more than a million "
    "standard deviations of their noise."
)


def starts_anywhere(settings: Part) -> bool:
    if "start" in settings:
        return settings.text("start", "anywhere", "known") == "anywhere"
    return settings.text("variant", "recommended", "published") == "recommended"


def check_start(parameters: Part, settings: Part, A: Matrix, C: Floats) -> Verification:
    """For a filter that sees its state as C x, in units of the noise."""
    if "U0" not in parameters and not starts_anywhere(settings):
        return Verification((), ("The plant starts at x0, with P0 and x0_bound as its covariance.",))
    decision = holds(False, _METHOD).unless("The design has no U0.")
    if "U0" in parameters:
        decision = _covers(parameters.matrix("U0", len(A), len(A)).floats(), A.floats(), C)
    # Each sample that is spent tells one direction of the state, or at least narrows it a hundredfold.
    spent = max((parameters.integer(key) for key in ("startup", "learning") if key in parameters), default=0)
    decision = all_of(decision, holds(spent <= 3 * len(A)).unless("Fewer samples would do to learn it."))
    statement = "The filter's first covariance covers every start that the readings show, and no wider one."
    return Verification((decision.claim("start anywhere", statement),), (ANYWHERE,))


def _covers(U0: Floats, A: Floats, C: Floats) -> Decision:
    """With each state in the unit that moves a reading by _WIDTH, U0 must leave what is seen as it is."""
    if not len(A):
        return holds(True, _METHOD)
    step, rows = A / max(np.abs(np.linalg.eigvals(A)).max(), 1.0), [C]
    while len(rows) < max(_HORIZON, 2 * len(A)):
        rows.append(rows[-1] @ step)
    seen = np.concatenate(rows)
    peaks = np.abs(seen).max(axis=0, initial=0)
    units = np.where(peaks > 0, peaks, 1)
    scaled, shown = U0 * units[:, None] / _WIDTH, seen / units
    defects = {
        "It is too narrow or too wide in a direction that the readings show.": shown @ scaled - shown,
        "It is not a projection, in those units.": scaled.T @ scaled - scaled,
    }
    return all_of(
        *(holds(np.abs(M).max(initial=0) <= _TOLERANCE, _METHOD).unless(text) for text, M in defects.items())
    )
