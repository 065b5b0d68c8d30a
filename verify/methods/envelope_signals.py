"""Bounds on the transmission error, and on the signals that rounding errors multiply."""

import math
from dataclasses import dataclass

import numpy as np

from verify.methods.envelope_reading import Plant
from verify.methods.envelope_sums import (
    INFLATION,
    READING,
    RUNTIME_UNDERFLOW,
    UNIT,
    Energy,
    Floats,
    Unbounded,
    ball,
    l1_factor,
    lengths,
    side_by_side,
)
from verify.reading import Part

SURE = 10.0
"""By Gaussian concentration, a weighted sum of noise magnitudes passes this many standard
deviations with a chance below exp(-(10 - 0.8)^2 / 2) < 1e-18."""


class Trigger:
    """The node stays silent only if e' omega e <= delta y' omega y, or <= delta^2, as it computes them."""

    def __init__(self, table: Part, outputs: int) -> None:
        self._kind = table.text("kind", "periodic", "relative", "send-on-delta")
        periodic = self._kind == "periodic"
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
        misread = READING * np.sqrt(self.omega.diagonal()) @ self.spread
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


class StateBound:
    """x obeys x+ = (A - K C) x + K y + (B - K D) u + (Bd - K Dd) d + (Bw - K Dw) w, whatever K is."""

    def __init__(self, plant: Plant, K: Floats, memory: float) -> None:
        gain, inner = ball(K), memory**1.5
        A = ball(plant.A) - gain @ plant.C if K.any() else plant.A
        unknown = side_by_side(
            plant.Bd - gain @ plant.Dd,
            (ball(plant.Bw) - gain @ plant.Dw) * SURE,
            plant.x0,
            plant.initial_box,
            ball(plant.initial_spread) * SURE,
        )
        drive = ball(plant.B) - gain @ plant.D
        columns = [
            *(ball(column[:, None]) for column in K.T),
            *(drive @ pick[:, None] for pick in np.eye(len(plant.u0))),
        ]
        self._energies = [Energy(A, column, inner) for column in (*columns, unknown)]
        self._factors = [l1_factor(inner, memory) / memory] * len(columns)
        self._factors.append(l1_factor(inner, 1.0) * math.sqrt(unknown.middle.shape[1]))

    def of(self, rows: Floats) -> Floats:
        """|rows x| is at most this times [y; u; 1], with y and u at their fading peaks."""
        return np.column_stack([energy.of(rows) for energy in self._energies]) * self._factors


@dataclass(frozen=True)
class Magnitudes:
    """Each signal's magnitude as a matrix on the fading peaks of [ybar; u; z; eb; 1]."""

    seen: Floats
    held: Floats
    u: Floats
    eb: Floats
    one: Floats
    y_error: Floats
    u_error: Floats
    x: Floats


def magnitudes(plant: Plant, order: int, trigger: Trigger, state: StateBound) -> Magnitudes:
    p, m = plant.D.shape
    every = np.eye(p + m + order + 2)
    held, u, eb, one = every[:p], every[p : p + m], every[-2], every[-1]
    # A reading is rounded before its operating point is subtracted.
    y_error = READING * (held + np.outer(abs(plant.y0), one))
    u_error = READING * (u + np.outer(abs(plant.u0), one))
    y = held + y_error + (1 + READING) * np.outer(trigger.spread, eb)
    x = state.of(np.eye(len(plant.A))) @ np.vstack([y, u + u_error, one])
    return Magnitudes(every[:-2], held, u, eb, one, y_error, u_error, x)


def reach(plant: Plant, trigger: Trigger, state: StateBound) -> Floats:
    """With K = 0: weights on [|u|; 1] whose largest sum so far bounds the distance between two readings."""
    p, m = plant.D.shape
    through_state = state.of(plant.C)
    on_u = through_state[:, p:-1] + abs(plant.D)
    rest = through_state[:, -1] + abs(plant.Dd).sum(axis=1) + SURE * abs(plant.Dw).sum(axis=1)
    each = np.column_stack(
        [m * on_u * (1 + READING), rest + READING * (on_u @ abs(plant.u0) + abs(plant.y0))]
    )
    return np.asarray(2 * np.sqrt(trigger.omega.diagonal()) @ each * INFLATION / (1 - READING))
