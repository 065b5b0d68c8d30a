"""Sampling every plant of the box at once, and following what enters between the samples."""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from ..envelope.sums import covariance_root
from .box import Box
from .forms import UP, Basis, Floats, Form, above, basis, beside, neumann

READING = 2.0**-20
ROUGH_DEGREE = 3
_ORDER = 10


class Plants:
    """x+ = A x + B u + ..., for a sample at most `lag` before a reading of the signal within the cell."""

    def __init__(
        self, box: Box, cell: tuple[float, float] | None, degree: int, lag: int, halvings: int
    ) -> None:
        self.box, self._lag, self._halvings = box, lag, halvings
        self.basis = basis(box.all_samples + box.each_sample, degree)
        self._rough = basis(self.basis.unknowns, min(degree, ROUGH_DEGREE))
        self.written = box.matrices(self.basis, cell, lag)
        self.continuous = box.case["plant"].text("time") == "continuous"
        self.sampled = self.written | (self._held() if self.continuous else {})
        self.power = cache(self._power)

    def _held(self) -> dict[str, Form]:
        """exp(X) = I + X S, where S is the sum of X^k / (k + 1)!, and then exp(2 X) = exp(X)^2."""
        one, step = np.eye(self.box.n), self.box.dt / 2**self._halvings
        X, S = self.written["A"].times(step), self.basis.exactly(one)
        for divisor in reversed(range(2, _ORDER + 1)):
            S = (X @ S).times(1 / divisor) + one
        sizes = X.most()
        self._short = neumann(sizes)
        S = S.widened(np.linalg.matrix_power(sizes, _ORDER) @ self._short * UP / math.factorial(_ORDER + 1))
        self._doublings, area = [X @ S + one], S.times(step)
        while len(self._doublings) <= self._halvings:
            area += self._doublings[-1] @ area
            self._doublings.append(self._doublings[-1] @ self._doublings[-1])
        return {"A": self._doublings[-1]} | {key: area @ self.written[key] for key in ("B", "Bd", "Bf")}

    def _power(self, count: int) -> Form:
        return self.power(count // 2) @ self.power((count + 1) // 2) if count > 1 else self.sampled["A"]

    def at_lag(self, form: Form, target: Basis, lag: int) -> Form:
        """In a window whose samples each have unknowns of their own, after those that they share."""
        shared, own = self.box.all_samples, self.box.each_sample
        places = [*range(shared), *(shared + own * lag + i for i in range(own))]
        scale = self.box.drift(lag) / self.box.drift(self._lag) if self.box.signal else 1.0
        return form.over(target, places, scale) if own else form

    def at_every_lag(self, form: Form, target: Basis) -> Form:
        return form.over(target, range(self.box.all_samples))

    def _curve(self, start: Form) -> list[tuple[Form, float]]:
        """Points of exp(A t) start, each with its share of the sample time.

        Between two points the curve is their convex combination, plus a deviation of at most step^2 / 8 times
        its second derivative, or twice its size. Both points get that deviation as an error.
        """
        A, doublings = (
            self.written["A"].over(self._rough),
            [form.over(self._rough) for form in self._doublings],
        )
        sizes, elapsed = [0], 1
        while elapsed < 2**self._halvings:
            sizes.append(min(max(elapsed.bit_length() - 2, 0), max(self._halvings - 4, 0)))
            elapsed += 2 ** sizes[-1]
        within = [self._short]
        for doubling in doublings[: sizes[-1]]:
            within.append(np.maximum(within[-1], within[-1] @ doubling.most() * UP))
        points, bend, deviations = [start], A @ (A @ start), []
        steps = [self.box.dt * 2.0 ** (size - self._halvings) for size in sizes]
        for size, step in zip(sizes, steps, strict=True):
            deviations.append(
                UP
                * np.minimum(
                    within[size] @ bend.most() * step * step / 8, within[size] @ points[-1].most() * 2
                )
            )
            points.append(doublings[size] @ points[-1])
            bend = doublings[size] @ bend
        near = [slice(max(i - 1, 0), i + 1) for i in range(len(points))]
        return [
            (point.widened(np.max(deviations[i], axis=0)), sum(steps[i]) / 2)
            for point, i in zip(points, near, strict=True)
        ]

    def _columns(
        self, on_state: Sequence[Form], on_outputs: Sequence[Form], on_both: Sequence[Form] = ()
    ) -> Form:
        """On [x+; y], with room for a sensor's gain to scale its errors or not."""
        n, p, zeros = (
            self.box.n,
            self.box.p,
            lambda rows, form: self._rough.exactly(np.zeros((rows, form.columns))),
        )
        columns = beside(
            *(above(form, zeros(p, form)) for form in on_state),
            *(above(zeros(n, form), form) for form in on_outputs),
            *on_both,
        )
        columns = columns.nonzero_columns()
        return columns.widened(columns.most() * np.append(np.zeros(n), self.box.gain_error[:p])[:, None])

    def disturbances(self, eliminated: Sequence[int]) -> Form:
        """Columns for sources in [-1, 1]. Eliminating a disturbance removes it only if it is held."""
        box, case = self.box, self.box.case
        rounding = self._rough.exactly(np.diag((box.resolution / 2 + READING * box.offsets[: box.p]) * UP))
        if "disturbance" not in case:
            return self._columns([], [rounding])
        peaks = np.abs(case["disturbance"].vector("bound", self.written["Bd"].columns).floats()[:, 0])
        direct = self.written["Dd"].over(self._rough)
        if (
            self.continuous
            and case["disturbance"].content.get("held") is not True
            and self.written["Bd"].bound.any()
        ):
            curve = self._curve(self.written["Bd"].over(self._rough).times(peaks))
            return self._columns(
                [point.times(share) for point, share in curve], [direct.times(peaks), rounding]
            )
        peaks[list(eliminated)] = 0
        return self._columns(
            [], [rounding], [above(self.sampled["Bd"].over(self._rough), direct).times(peaks)]
        )

    @cached_property
    def late_inputs(self) -> Form:
        """Columns for the inputs, a set for each moment of the sample at which a lag may let them differ."""
        B, D = (self.written[key].over(self._rough) for key in "BD")
        if not self.continuous:
            return above(B, D)
        points = [point.times(share) for point, share in self._curve(B)]
        return beside(*(above(point, D.times(0.0)) for point in points), above(B.times(0.0), D))

    @cached_property
    def noises(self) -> Form:
        """Columns for independent sources of unit variance."""
        Q, R = (
            self._rough.exactly(self._root(key, size)) for key, size in (("Q", self.box.n), ("R", self.box.p))
        )
        if self.continuous and Q.columns:
            return self._columns([point.times(math.sqrt(share)) for point, share in self._curve(Q)], [R])
        return self._columns([Q], [R])

    def _root(self, key: str, size: int) -> Floats:
        case = self.box.case
        return (
            covariance_root(case["noise"].symmetric(key, size).floats())
            if "noise" in case
            else np.zeros((size, 0))
        )
