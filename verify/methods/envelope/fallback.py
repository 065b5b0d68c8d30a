"""What a healthy plant can make of the relations that stand in while readings are missing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...reading import Part
from .reading import Plant
from .signals import MISREAD
from .sums import RUNTIME_UNDERFLOW, UNIT, Floats, ball, lengths

_MOST_SAMPLES, _IGNORED = 100, 1e-9


@dataclass(frozen=True)
class Fallback:
    """`weights` and `rounding` are (relations, samples, [y; u]), newest first."""

    weights: Floats
    rounding: Floats
    level: Floats
    quantile: float
    states: Floats

    @staticmethod
    def read(table: Part, plant: Plant) -> "Fallback":
        weights, width = table.matrix("weights").floats(), sum(plant.D.shape)
        rows, columns = weights.shape
        if not rows or columns not in range(width, _MOST_SAMPLES * width + 1, width):
            raise table.malformed("weights", f"must weigh the signals of 1 to {_MOST_SAMPLES} samples")
        return Fallback(
            weights.reshape(rows, -1, width),
            table.matrix("rounding", rows, columns).floats().reshape(rows, -1, width),
            table.vector("level", rows).floats()[:, 0],
            abs(float(table.number("quantile"))),
            abs(table.vector("states", len(plant.A)).floats()[:, 0]),
        )

    def needs(self, plant: Plant) -> tuple[Floats, Floats]:
        """The least `level` and `rounding`. `state` is the weight on x(k - j) of all the later readings."""
        p, computed = len(plant.C), (self.weights[0].size + 4) * UNIT
        state, level = ball(np.zeros((len(self.level), len(plant.A)))), RUNTIME_UNDERFLOW + 0 * self.level
        noise, rounding = [], []
        for weights in self.weights.swapaxes(0, 1):
            on_y, on_u = ball(weights[:, :p]), weights[:, p:]
            level = level + abs(state @ plant.Bd + on_y @ plant.Dd).sum(axis=1)
            noise.append(lengths(state @ plant.Bw + on_y @ plant.Dw))
            from_u = state @ plant.B + on_y @ plant.D
            misread = MISREAD * np.hstack([abs(on_y), abs(from_u)])
            level = level + misread @ abs(np.append(plant.y0, plant.u0))
            rounding.append(
                misread + computed * abs(weights) + np.hstack([0 * abs(on_y), abs(from_u + on_u)])
            )
            state = state @ plant.A + on_y @ plant.C
        level = level + self.quantile * lengths(np.column_stack(noise)) + abs(state) @ self.states
        return level, np.stack(rounding, axis=1) / (1 - computed)

    def ignores(self, plant: Plant, B: Floats, D: Floats) -> bool:
        """Whether a signal that enters through B and D cancels, to 1e-9 of its largest terms."""

        def effects(on_y: Floats, A: Floats, B: Floats, C: Floats, D: Floats) -> Iterator[Floats]:
            state = ball(np.zeros((len(on_y), len(A))))
            for weights in map(ball, on_y.swapaxes(0, 1)):
                yield abs(state @ B + weights @ D)
                state = state @ A + weights @ C

        parts = (self.weights[..., : len(plant.C)], plant.A, B, plant.C, D)
        left, terms = (np.array(list(effects(*each))) for each in (parts, map(abs, parts)))
        # A signal that never reaches these outputs leaves only the allowance for underflow, on both sides.
        return bool((left <= _IGNORED * terms.sum(axis=0) + RUNTIME_UNDERFLOW).all())
