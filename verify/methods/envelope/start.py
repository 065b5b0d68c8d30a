"""A state that is taken from the first readings, whatever the plant's own was."""

import numpy as np

from .reading import Plant, Start
from .sums import RUNTIME_UNDERFLOW, SURE, Ball, Floats, ball, geometric_bound


class Opening:
    """`final` x(s) less the sum of on_y[j] y(j) over the first s samples, going back a sample at a time.

    The weight on each x(j) is rounded to a float, so that no ball grows. `lost` has what that leaves out.
    """

    def __init__(self, plant: Plant, final: Floats, on_y: Floats) -> None:
        self._on_y = on_y
        self._later: list[Floats] = []
        weight, self.lost = final, np.zeros_like(final)
        for gain in on_y[::-1]:
            self._later.insert(0, weight)
            earlier = ball(weight) @ plant.A - ball(gain) @ plant.C
            weight, self.lost = earlier.middle, self.lost + earlier.radius
        self.first = weight

    def through(self, B: Ball | Floats, D: Ball | Floats) -> list[Ball]:
        """For each sample, the effect of a signal that enters the plant through B and D."""
        pairs = zip(self._later, self._on_y, strict=True)
        return [ball(later) @ B - ball(gain) @ D for later, gain in pairs]


def first_state_bound(plant: Plant, start: Start, y: Floats, u: Floats, one: Floats) -> Floats:
    """|x(0)|, from bounds on the true y and u of the first samples. Raises Unbounded unless they show it.

    With R the recovery, R [y(0); y(1); ...] is nearly x(0), plus what inputs and disturbances add.
    """
    assert start.recovery is not None
    n = len(plant.A)
    weight, direct = ball(np.zeros((n, n))), np.zeros((n, len(one)))
    for gain in map(ball, start.recovery[::-1]):
        unknown = abs(weight @ plant.Bd + gain @ plant.Dd).sum(axis=1)
        unknown += SURE * abs(weight @ plant.Bw + gain @ plant.Dw).sum(axis=1)
        direct += abs(gain) @ y + abs(weight @ plant.B + gain @ plant.D) @ u
        direct += np.outer(unknown + RUNTIME_UNDERFLOW, one)
        weight = weight @ plant.A + gain @ plant.C
    return geometric_bound(abs(weight - np.eye(n)), direct)
