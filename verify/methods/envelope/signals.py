"""Bounds on the transmission error, and on the signals that rounding errors multiply."""

import math

import numpy as np

from ...reading import Part
from .reading import Plant, Start
from .start import first_state_bound
from .sums import (
    INFLATION,
    RUNTIME_UNDERFLOW,
    SURE,
    UNIT,
    Ball,
    Energy,
    Floats,
    Response,
    Unbounded,
    ball,
    l1_factor,
    lengths,
    side_by_side,
)

PRECISION = 2.0**-20
"""A reading or an input is taken to be within this share of its true value."""

MISREAD = PRECISION / (1 - PRECISION) + 4 * UNIT
"""The same as a share of the reading, with the rounding where its operating point is subtracted."""


class Trigger:
    """The node stays silent only if e' omega e <= delta y' omega y, or <= delta^2, as it computes them."""

    def __init__(self, table: Part, outputs: int) -> None:
        self._kind = table.text("kind", "periodic", "relative", "send-on-delta")
        periodic = self._kind == "periodic"
        self.holds_readings = not periodic
        self.longest_gap = (
            1 if periodic else table.integer("max_interval", 1) if "max_interval" in table else None
        )
        self._delta = 0.0 if periodic else abs(float(table.number("delta")))
        self.omega = np.eye(outputs) if periodic else table.symmetric("omega", outputs).floats()
        try:
            guess = np.linalg.inv(np.linalg.cholesky(self.omega)).T
        except np.linalg.LinAlgError:
            raise table.malformed("omega", "must be positive definite") from None
        miss = abs(ball(guess.T) @ self.omega @ guess - np.eye(outputs)).sum(axis=1).max()
        if not miss < 0.1:
            raise Unbounded
        # Every e is guess t, for a t no longer than |e| / sqrt(1 - miss) in omega's norm.
        self.spread = lengths(guess) / math.sqrt(1 - miss)
        """The largest component of an error of norm 1."""
        misread = MISREAD * np.sqrt(self.omega.diagonal()) @ self.spread
        self.U = ball(guess) * (INFLATION * (1 + misread) / math.sqrt(1 - miss))
        """U t eb with |t| <= 1 covers ey, and the part of a reading's error that grows with ey."""
        cancellation = (abs(guess).T @ abs(self.omega) @ abs(guess)).sum(axis=1).max() / (1 - miss)
        self._doubt = float((outputs**2 + 8) * UNIT * cancellation)
        """The relative error of a computed quadratic form in omega."""

    def error_bound(self) -> tuple[float, float]:
        """The least `relative` and `absolute`, from |e| <= share |y| + change and |y| <= |ybar| + |e|."""
        if self._kind == "periodic":
            return 0.0, 0.0
        if self._doubt > 0.2:
            return math.inf, math.inf
        widening = math.sqrt((1 + self._doubt) / (1 - self._doubt)) * (1 + 4 * UNIT)
        share = math.sqrt(self._delta) * widening if self._kind == "relative" else 0.0
        change = 0.0 if self._kind == "relative" else self._delta * widening
        if share >= 1:
            return math.inf, math.inf
        return share * widening / (1 - share), (change + 3 * math.sqrt(RUNTIME_UNDERFLOW)) / (1 - share)


class Signals:
    """Bounds on the magnitudes of signals, in terms of what the runtime can see.

    The runtime keeps a fading peak of each entry of [ybar; u; z; eb]: that entry was at most its
    peak over memory^j, j steps ago. A bound is a nonnegative matrix on those peaks and a final 1.
    """

    def __init__(
        self, plant: Plant, order: int, trigger: Trigger, K: Floats, memory: float, start: Start | None
    ) -> None:
        p, m = plant.D.shape
        self.ybar, self.u, z, eb, one = np.split(np.eye(p + m + order + 2), np.cumsum([p, m, order, 1]))
        self.operands, self.eb, self.one = np.vstack([self.ybar, self.u, z]), eb[0], one[0]

        self.u_error = MISREAD * (self.u + abs(plant.u0)[:, None] @ one)
        self.y_error = MISREAD * (self.ybar + abs(plant.y0)[:, None] @ one)
        """Of a reading equal to ybar. `Trigger.U` has the rest, for one that was not sent."""

        reading = self.ybar + trigger.spread[:, None] @ eb
        true_y = (1 + MISREAD) * reading + MISREAD * abs(plant.y0)[:, None] @ one
        from_y, from_u, unknown = _state_gains(plant, K, memory)
        self.x = from_y @ true_y + from_u @ (self.u + self.u_error) + unknown[:, None] @ one
        self.first: Floats = np.zeros_like(self.x)
        """The state at the first sample, if the first readings show it. No peak fades during those."""
        if start and start.recovery is not None:
            self.first = first_state_bound(plant, start, true_y, self.u + self.u_error, self.one)
            A, n = _injected(plant, K), len(K)
            energies = (Energy(A, np.diag(box * math.sqrt(n)), memory**1.5) for box in self.first.T)
            self.x = self.x + np.column_stack([energy.peak() for energy in energies])


def _injected(plant: Plant, K: Floats) -> Ball | Floats:
    return ball(plant.A) - ball(K) @ plant.C if K.any() else plant.A


def _state_gains(plant: Plant, K: Floats, memory: float) -> tuple[Floats, Floats, Floats]:
    """|x| is at most the first on the fading peaks of y, plus the second on those of u, plus the third.

    Whatever K is, x+ = (A - K C) x + K y + (B - K D) u + (Bd - K Dd) d + (Bw - K Dw) w.
    """
    gain, inner, states = ball(K), memory**1.5, np.eye(len(K))
    A = _injected(plant, K)
    known = side_by_side(K, ball(plant.B) - gain @ plant.D)
    energies = [Energy(A, known[:, [i]], inner).of(states) for i in range(known.middle.shape[1])]
    # The newest y and u that x depends on are one step old.
    from_y, from_u = np.hsplit(np.column_stack(energies) * l1_factor(inner, memory) / memory, [K.shape[1]])
    # Each of these columns is multiplied by at most 1, at every step or at the first.
    unknown = side_by_side(
        plant.Bd - gain @ plant.Dd,
        (ball(plant.Bw) - gain @ plant.Dw) * SURE,
        plant.x0,
        plant.initial_box,
        ball(plant.initial_spread) * SURE,
    )
    lasting = l1_factor(inner, 1.0) * math.sqrt(unknown.middle.shape[1])
    return from_y, from_u, lasting * Energy(A, unknown, inner).of(states)


def reach(plant: Plant, trigger: Trigger, memory: float, first: Floats) -> tuple[Floats, Floats]:
    """Weights on [|u|; 1] whose largest sum so far bounds the distance between two readings.

    The second result is what a first state within each column of `first` adds to it.

    Each input may have peaked at another time, so the sum of their peaks can be as many times the
    largest sum as there are inputs.
    """
    response, m = Response(plant.A, plant.C, memory), len(plant.u0)
    on_u = response.total(plant.B) + abs(plant.D)
    parts = (
        on_u @ abs(plant.u0) * MISREAD,
        (response.total(plant.Bd) + abs(plant.Dd)).sum(axis=1),
        SURE * np.hypot(response.deviation(plant.Bw), lengths(plant.Dw)),
        np.max(
            response.profile(side_by_side(plant.x0, plant.initial_box))
            + SURE * response.profile(plant.initial_spread, euclidean=True),
            axis=0,
        ),
    )
    true_y = np.column_stack([on_u * (1 + MISREAD), sum(parts)])
    reading = (1 + MISREAD) * true_y
    reading[:, m] += MISREAD * abs(plant.y0)
    # Under omega, an axis's unit vector is as long as the root of its diagonal entry.
    distance = np.sqrt(trigger.omega.diagonal()) @ (2 * reading)
    free = np.column_stack([response.profile(np.diag(box)).max(axis=0) for box in first.T])
    added = np.sqrt(trigger.omega.diagonal()) @ (2 * (1 + MISREAD) * free)
    return np.append(m * distance[:m], distance[m]), added
