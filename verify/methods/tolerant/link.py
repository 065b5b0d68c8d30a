"""What the trigger's silence says of the reading that was not sent."""

import math
from fractions import Fraction

import numpy as np

from ...decisions import Decision, all_of, holds, positive_semidefinite
from ...exact import exact
from .box import Box
from .reading import OPERATION, Tests

_STRETCH = 1 + Fraction(1, 2**21)


class Link:
    """The error is `axes` times a vector as long as the trigger's norm of it, which `factor` measures."""

    def __init__(self, box: Box) -> None:
        trigger = box.case["trigger"]
        self.kind = trigger.text("kind", "periodic", "relative", "send-on-delta")
        self.silent = self.kind != "periodic"
        self.heartbeat = trigger.integer("max_interval", 1) if "max_interval" in trigger else None
        self._delta = abs(float(trigger.number("delta"))) if self.silent else 0.0
        self._omega = trigger.symmetric("omega", box.p) if self.silent else exact(np.eye(box.p))
        self.factor = np.linalg.cholesky(self._omega.floats()).T
        self.axes = np.linalg.inv(self.factor) * float(_STRETCH)

    def covered(self, tests: Tests) -> Decision:
        """|e| <= share |y| <= share (|ybar| + |e|) for a relative trigger, and |e| <= delta for the other."""
        factor, axes = exact(self.factor), exact(self.axes)
        rounding = 1 + (len(self.axes) + 8) * OPERATION * float(
            np.linalg.norm(abs(self.factor) @ abs(self.axes))
        )
        share, change = (math.sqrt(self._delta), 0.0) if self.kind == "relative" else (0.0, self._delta)
        enough = (
            share < 1
            and tests.relative >= share / (1 - share) * rounding
            and tests.absolute >= change * rounding
        )
        return all_of(
            holds(enough, "exact comparison").unless("The bound on the error is below the trigger's."),
            positive_semidefinite(axes @ axes.T - self._omega.inverse()),
            positive_semidefinite(factor.T @ factor * _STRETCH - self._omega),
        )
