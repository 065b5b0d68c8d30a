"""What a healthy plant can make of a parity relation between packets."""

import numpy as np

from .reading import Plant, Relation
from .signals import Signals
from .sums import RUNTIME_UNDERFLOW, UNIT, Floats, ball, lengths


def relation_bounds(
    relation: Relation,
    plant: Plant,
    quantile: float,
    memory: float,
    signals: Signals,
) -> tuple[float, Floats]:
    """The part from disturbances and noise, and that from rounding as a row on [ybar; u; z; eb; 1].

    Going back one step at a time, `state` is the weight on x(k - j) of all the later measurements.
    """
    span, weights = relation.lags[-1], dict(zip(relation.lags, relation.on_y, strict=True))
    computed = (relation.on_y.size + relation.on_u.size + 4) * UNIT
    state, level, noise = ball(np.zeros((1, len(plant.A)))), 0.0, []
    errors = abs(relation.on_y).sum(axis=0) @ (computed * signals.ybar + signals.y_error)
    for j, on_u in enumerate(relation.on_u):
        on_y = ball(weights.get(j, np.zeros(len(plant.C)))[None])
        level += abs(state @ plant.Bd + on_y @ plant.Dd).sum()
        noise.append(lengths(state @ plant.Bw + on_y @ plant.Dw)[0])
        from_u = state @ plant.B + on_y @ plant.D
        errors += (abs(from_u - on_u[None])[0] + computed * abs(on_u)) @ signals.u
        errors += abs(from_u)[0] @ signals.u_error
        state = state @ plant.A + on_y @ plant.C
    errors += abs(state)[0] @ signals.x
    errors[:-1] /= memory**span
    return level + quantile * float(lengths(np.array(noise))), errors + RUNTIME_UNDERFLOW * signals.one
