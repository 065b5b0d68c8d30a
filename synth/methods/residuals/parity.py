"""Choosing parity relations between packets.

Once the state is eliminated from a few packets, what the disturbances can do to the rest is a
zonotope. Its facets are the sharpest tests there are, and a linear program finds them. The choice
only decides what is found: any weights get a level that a healthy plant cannot pass.
"""

from itertools import islice, product

import numpy as np

from synth.arrays import Floats
from synth.case import Case, Model
from synth.methods.residuals.envelope import Relation
from synth.methods.residuals.window import Window, patterns

_MOST_PACKETS, _MOST_PATTERNS, _MOST_RELATIONS = 12, 16, 32
_MOST_FACETS, _CORNERS = 4, 32
_NEAR_EDGES = (-0.9999, 0.9999)
_GAP_WITHOUT_HEARTBEAT = 4


def find_relations(case: Case, quantile: float, to_beat: Floats) -> list[Relation]:
    """Relations that are sure to find some fault at an amplitude below `to_beat`, grouped by their lags."""
    model, trigger = case.model, case.tables.trigger
    periodic = trigger.kind == "periodic"
    packets = _fewest_packets(model)
    if packets is None:
        return []
    if periodic:
        packets = min(2 * packets, _MOST_PACKETS)
    longest_gap = 1 if periodic else trigger.max_interval or _GAP_WITHOUT_HEARTBEAT
    relations: list[Relation] = []
    for lags in islice(patterns(packets, longest_gap), _MOST_PATTERNS):
        window = Window(model, lags)
        # Consecutive packets leave the disturbances the least room, so they earn more facets.
        count = _MOST_FACETS if window.span < packets and not model.noisy else 1
        kept: list[Floats] = []
        for fault, limit in zip(window.fault.T, to_beat, strict=True):
            for w in _directions(window, fault, quantile, count):
                if 2 * window.level(w, quantile) < limit and not _among(w, kept, window):
                    kept.append(w)
        relations += [window.relation(w / window.level(w, quantile)) for w in kept]
    return relations[:_MOST_RELATIONS]


def _fewest_packets(model: Model) -> int | None:
    """The fewest consecutive packets from which the state can be eliminated with a fault left in."""
    for packets in range(1, _MOST_PACKETS + 1):
        window = Window(model, tuple(range(packets)))
        if not np.isfinite(window.state).all():
            break
        if len(window.state) > len(model.A) and any(
            _visible(_parity_space(window), f) for f in window.fault.T
        ):
            return packets
    return None


def _parity_space(window: Window) -> Floats:
    """Rows that annihilate the state, found in units that give every measurement the same say."""
    state, units = window.state, np.ones((len(window.state), 1))
    for _ in range(4):
        lengths = _lengths(state, 1)
        state, units = state / lengths, units * lengths
        state = state / _lengths(state, 0)
    left, values, _ = np.linalg.svd(state)
    return np.asarray((left[:, np.count_nonzero(values > 1e-13 * values[0]) :] / units).T)


def _lengths(matrix: Floats, axis: int) -> Floats:
    lengths = np.linalg.norm(matrix, axis=axis, keepdims=True)
    return np.where(lengths > 0, lengths, 1.0)


def _visible(space: Floats, fault: Floats) -> bool:
    return bool(np.linalg.norm(space @ fault) > 1e-8 * np.linalg.norm(abs(space) @ abs(fault)))


def _directions(window: Window, fault: Floats, quantile: float, count: int) -> list[Floats]:
    """The best few weights that read a constant fault as 1."""
    space = _parity_space(window)
    if not _visible(space, fault):
        return []
    unknown = space @ np.hstack([window.disturbance, quantile * window.noise])
    scale = np.linalg.norm(unknown)
    if not scale:
        return []
    unknown, signature = unknown[:, unknown.any(axis=0)] / scale, space @ fault
    direction = signature / np.linalg.norm(signature)
    starts = [np.zeros(unknown.shape[1]), *(_near_corners(unknown.shape[1]) if count > 1 else ())]
    facets = [_exit_facet(unknown, direction, start) for start in starts]
    if window.noise.size:
        facets.append(np.linalg.solve(unknown @ unknown.T + 1e-12 * np.eye(len(space)), direction))
    weights = [facet @ space / (facet @ signature) for facet in facets if facet is not None]
    best: list[Floats] = []
    for w in sorted(weights, key=lambda w: window.level(w, quantile)):
        if window.level(w, quantile) > 0 and not _among(w, best, window):
            best.append(w)
    return best[:count]


def _near_corners(dimension: int) -> Floats:
    """Just inside the corners of the unit box, or of some of them if there are many."""
    if 2**dimension <= _CORNERS:
        return np.array(list(product(_NEAR_EDGES, repeat=dimension)))
    return np.random.default_rng(0).choice(_NEAR_EDGES, (_CORNERS, dimension))


def _exit_facet(generators: Floats, direction: Floats, start: Floats) -> Floats | None:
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


def _among(w: Floats, others: list[Floats], window: Window) -> bool:
    """Whether w responds to disturbances and noise as a multiple of one of the others does."""
    responses = np.array([w, *others]) @ np.hstack([window.disturbance, window.noise, window.fault])
    responses /= _lengths(responses, 1)
    return bool((abs(responses[1:] @ responses[0]) > 1 - 1e-10).any())
