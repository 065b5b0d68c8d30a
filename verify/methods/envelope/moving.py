"""What a disturbance can add to the state if it moves within a sample.

Cut the sample into P pieces, and write exp(A t) b on each as its mean plus a variation. For any row c
and |d| <= 1, the means add at most the sum of |c g|, with g the integral over a piece. By the
Cauchy-Schwarz inequality the variations add at most sqrt(c S c'), where S is P times the sum, over
the pieces, of a piece's length times the Gramian of its variation. And that is at most |c G|_1 for any
G with G G' >= S. The design suggests a G; what it lacks is added here.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...reading import Part, read_model
from .sums import INFLATION, Ball, Floats, Unbounded, ball, geometric_bound, side_by_side

_DOUBLINGS, _TERMS, _MOST_HALVINGS = 4, 16, 80


def moves_between_samples(case: Part) -> bool:
    if case["plant"].text("time") != "continuous" or "disturbance" not in case:
        return False
    return case["disturbance"].content.get("held") is not True and case["disturbance"].matrix("B").any()


def disturbance_entry(design: Mapping[str, Any], sweep: Part | None) -> tuple[Ball, Ball]:
    """Bd and Dd for held disturbances with a peak of 1, which can do all that the case's can."""
    model, case = read_model(design), Part(design)["case"]
    bound = model.bound.floats().T
    Bd, Dd = ball(model.Bd.floats()) * bound, ball(model.Dd.floats()) * bound
    if not moves_between_samples(case):
        return Bd, Dd
    A = case["plant"].matrix("A").floats()
    B = ball(case["disturbance"].matrix("B", len(A), bound.size).floats()) * bound
    halvings = sweep.integer("halvings", 0, _MOST_HALVINGS) if sweep else 0
    hints = [axes.floats().T for axes in sweep.matrices("axes", None, len(A))] if sweep else []
    if sweep and len(hints) != bound.size:
        raise sweep.malformed("axes", "must have one entry for each disturbance")
    pieces, ellipsoids = _cut(A, B, float(case["plant"].number("dt")), halvings)
    hints = hints or [np.zeros((len(A), 0))] * bound.size
    sizes = sum(abs(piece) for piece in pieces)
    lacking = sum(map(_lacking, ellipsoids, hints, np.transpose(sizes)))
    # A model may have further states after the plant's. At the instant, a controller feeds d back.
    further = ball(np.eye(len(model.A), len(A)))
    at_instant = Bd - further @ sum(pieces[1:], pieces[0])
    moving = further @ side_by_side(*pieces, *hints, np.diag(lacking))
    moving = moving[:, abs(moving).max(axis=0) > 0]
    return side_by_side(at_instant, moving), side_by_side(Dd, np.zeros((len(model.C), abs(moving).shape[1])))


def _lacking(S: Ball, G: Floats, sizes: Floats) -> Floats:
    """The root of a diagonal that is above S - G G', by Gershgorin's discs."""
    scale = np.maximum(np.sqrt(abs(S).diagonal()) + 0.03 * sizes, 1e-140)
    return np.asarray(INFLATION * np.sqrt(scale * (abs(S - ball(G) @ G.T) @ (1 / scale))))


def _cut(A: Floats, B: Ball, dt: float, halvings: int) -> tuple[list[Ball], list[Ball]]:
    """Each piece's g, with a column for each disturbance, and each disturbance's S."""
    speed = np.abs(np.linalg.eigvals(np.abs(A))).max() * dt
    if not speed < 2.0**_MOST_HALVINGS:
        raise Unbounded
    finest = max(math.ceil(math.log2(max(4 * speed, 1))), _DOUBLINGS + halvings)
    span = _Span.short(A, B, math.ldexp(dt, -finest))
    for _ in range(finest - _DOUBLINGS - halvings):
        span = span.doubled()
    pieces, total = [span.g], span.variations
    for _ in range(halvings):
        pieces.append(span.E @ span.g)
        total = _added(total, _moved(span.E, span.variations))
        span = span.doubled()
    # `equal` covers the same time as `pieces`, with the first piece left whole.
    E, equal, variations = span.E, [span.g], span.variations
    for _ in range(_DOUBLINGS):
        later, moved = [E @ g for g in equal], _moved(E, variations)
        pieces, equal = pieces + later, equal + later
        total, variations, E = _added(total, moved), _added(variations, moved), E @ E
    return pieces, [S * float(len(pieces)) for S in total]


def _moved(E: Ball, gramians: list[Ball]) -> list[Ball]:
    return [E @ gramian @ E.T for gramian in gramians]


def _added(first: list[Ball], second: list[Ball]) -> list[Ball]:
    return [one + other for one, other in zip(first, second, strict=True)]


class _Span:
    """From time 0 to some length: the transition, g, and the length times each variation's Gramian."""

    def __init__(self, E: Ball, g: Ball, variations: list[Ball]) -> None:
        self.E, self.g, self.variations = E, g, variations

    @classmethod
    def short(cls, A: Floats, B: Ball, length: float) -> "_Span":
        """By Taylor's series, in the time as a share of the length."""
        n, M = len(A), ball(A) * length
        terms = [side_by_side(np.eye(n), B * length)]
        for power in range(1, _TERMS + 1):
            terms.append(M @ terms[-1] * (1 / power))
        tail = geometric_bound(abs(M), abs(terms.pop()))
        total = sum(terms, Ball(np.zeros_like(tail), tail))
        mean = sum((term * (1 / j) for j, term in enumerate(terms, 1)), Ball(np.zeros_like(tail), tail))
        j = np.arange(_TERMS, dtype=float)
        moments = ball(np.outer(j, j)) * (1 / (np.add.outer(j, j + 1) * np.outer(j + 1, j + 1)))
        variations = []
        for column in range(n, tail.shape[1]):
            series = side_by_side(*(term[:, [column]] for term in terms))
            missed = 4 * np.outer(abs(series).sum(axis=1) + tail[:, column], tail[:, column])
            variations.append(series @ moments @ series.T + Ball(np.zeros_like(A), missed + missed.T))
        return cls(total[:, :n], mean[:, n:], variations)

    def doubled(self) -> "_Span":
        later = self.E @ self.g
        apart, within = self.g - later, _added(self.variations, _moved(self.E, self.variations))
        variations = [both * 2.0 + apart[:, [i]] @ apart[:, [i]].T for i, both in enumerate(within)]
        return _Span(self.E @ self.E, self.g + later, variations)
