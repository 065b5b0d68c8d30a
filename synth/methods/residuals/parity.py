"""Choosing parity relations between packets.

Once the state is eliminated from a few packets, what the disturbances can do to the rest is a
zonotope. Its facets are the sharpest tests there are, and a linear program finds them. The choice
only decides what is found: any weights get a level that a healthy plant cannot pass.
"""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice, product, zip_longest

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case, Model
from synth.methods.moving import covering
from synth.methods.residuals.envelope import Relation
from synth.methods.residuals.window import Window, patterns

_MOST_PACKETS, _MOST_PATTERNS, _MOST_RELATIONS = 12, 16, 32
_MOST_FACETS, _CORNERS = 3, 32
_NEAR_EDGES = (-0.9999, 0.9999)
_GAP_WITHOUT_HEARTBEAT = 4
_FADED = 1e-40


def find_relations(case: Case, quantile: float, to_beat: Floats) -> list[Relation]:
    """Relations that are sure to find some fault at an amplitude below `to_beat`, grouped by their lags."""
    relations: list[Relation] = []
    for lags, room in Counter(possible_lags(case)).items():
        window, best = _best_weights(case, lags, quantile)
        found = [
            [w for w in weights if 2 * window.level(w, quantile) < limit]
            for weights, limit in zip(best, to_beat, strict=True)
        ]
        # Each fault's best comes before any fault's second.
        in_turn = [w for rank in zip_longest(*found) for w in rank if w is not None]
        relations += [
            window.relation(w / window.level(w, quantile)) for w in _distinct(in_turn, window)[:room]
        ]
    return relations


@lru_cache(maxsize=_MOST_PATTERNS)
def _best_weights(case: Case, lags: tuple[int, ...], quantile: float) -> tuple[Window, list[list[Floats]]]:
    """For each fault. They do not depend on the generator, of which a design may try several."""
    window = Window(covering(case), lags)
    return window, [_directions(window, fault, quantile) for fault in window.fault.T]


def possible_lags(case: Case) -> list[tuple[int, ...]]:
    """The lags of each relation that a case may get, whatever its trigger's level."""
    model, trigger = case.model, case.tables.trigger
    packets = _fewest_packets(model)
    if packets is None:
        return []
    if trigger.kind == "periodic":
        every = [tuple(range(min(2 * packets, _MOST_PACKETS)))]
    else:
        every = list(
            islice(patterns(packets, trigger.max_interval or _GAP_WITHOUT_HEARTBEAT), _MOST_PATTERNS)
        )
    room = [lags for lags in every for _ in range(len(model.faults) * _facets(model, lags))]
    return room[:_MOST_RELATIONS]


def _facets(model: Model, lags: tuple[int, ...]) -> int:
    """Consecutive packets leave the disturbances the least room, so they earn more relations."""
    return _MOST_FACETS if lags[-1] < len(lags) and not model.noisy else 1


def _fewest_packets(model: Model) -> int | None:
    """The fewest consecutive packets from which the state can be eliminated with a fault left in."""
    for packets in range(1, _MOST_PACKETS + 1):
        window = Window(model, tuple(range(packets)))
        if not np.isfinite(window.state).all():
            break
        if len(window.state) > len(model.A) and any(
            is_visible(parity_space(window.state), f) for f in window.fault.T
        ):
            return packets
    return None


def parity_space(state: Floats) -> Floats:
    """Rows that annihilate the state, found in units that give every measurement the same say."""
    # What is left of a very fast mode must not set a measurement's unit.
    state = np.where(abs(state) > _FADED * abs(state).max(axis=0), state, 0.0)
    units = np.ones((len(state), 1))
    for _ in range(4):
        lengths = _lengths(state, 1)
        state, units = state / lengths, units * lengths
        state = state / _lengths(state, 0)
    left, values, _ = np.linalg.svd(state)
    return np.asarray((left[:, np.count_nonzero(values > 1e-13 * values[0]) :] / units).T)


def _lengths(matrix: Floats, axis: int) -> Floats:
    lengths = np.linalg.norm(matrix, axis=axis, keepdims=True)
    return np.where(lengths > 0, lengths, 1.0)


def is_visible(space: Floats, fault: Floats) -> bool:
    return bool(np.linalg.norm(space @ fault) > 1e-8 * np.linalg.norm(abs(space) @ abs(fault)))


def _directions(window: Window, fault: Floats, quantile: float) -> list[Floats]:
    """The best few weights that read a constant fault as 1."""
    space, count = parity_space(window.state), _facets(window.model, window.lags)
    if not is_visible(space, fault):
        return []
    unknown = space @ np.hstack([window.disturbance, quantile * window.noise])
    scale = np.linalg.norm(unknown)
    if not scale:
        return []
    unknown, signature = unknown[:, unknown.any(axis=0)] / scale, space @ fault
    direction = signature / np.linalg.norm(signature)
    starts = [np.zeros(unknown.shape[1]), *(_near_corners(unknown.shape[1]) if count > 1 else ())]
    facets = [exit_facet(unknown, direction, start) for start in starts]
    if window.noise.size:
        facets.append(np.linalg.solve(unknown @ unknown.T + 1e-12 * np.eye(len(space)), direction))
    weights = [facet @ space / (facet @ signature) for facet in facets if facet is not None]
    usable = sorted(
        (w for w in weights if window.level(w, quantile) > 0), key=lambda w: window.level(w, quantile)
    )
    # After the sharpest facet come those that the most corners lie close to.
    corners = _alike(usable, window).sum(axis=1)
    others = [usable[i] for i in np.argsort(-corners, kind="stable")]
    return _distinct(usable[:1] + others, window)[:count]


def _near_corners(dimension: int) -> Floats:
    """Just inside the corners of the unit box, or of some of them if there are many."""
    if 2**dimension <= _CORNERS:
        return np.array(list(product(_NEAR_EDGES, repeat=dimension)))
    return np.random.default_rng(0).choice(_NEAR_EDGES, (_CORNERS, dimension))


def exit_facet(generators: Floats, direction: Floats, start: Floats) -> Floats | None:
    """The normal of the facet through which a ray from the point generators @ start leaves the zonotope."""
    from scipy.optimize import linprog

    count = generators.shape[1]
    found = linprog(
        np.append(np.zeros(count), -1.0),
        A_eq=np.column_stack([generators, -direction]),
        b_eq=generators @ start,
        bounds=[(-1, 1)] * count + [(None, None)],
    )
    return found.eqlin.marginals if found.success and found.eqlin.marginals @ direction else None


def _alike(weights: Sequence[Floats], window: Window) -> Flags:
    """Which pairs respond to disturbances, noise and faults as multiples of each other."""
    signals = np.hstack([window.disturbance, window.noise, window.fault])
    responses = np.reshape(weights, (-1, len(signals))) @ signals
    responses /= _lengths(responses, 1)
    return np.asarray(abs(responses @ responses.T) > 1 - 1e-10)


def _distinct(weights: list[Floats], window: Window) -> list[Floats]:
    alike = _alike(weights, window)
    return [w for i, w in enumerate(weights) if not alike[i, :i].any()]
