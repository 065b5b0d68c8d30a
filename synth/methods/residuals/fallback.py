"""Choosing the relations that watch some outputs while others have no reading.

Each is a parity relation of one group of outputs: an output alone, or all but one. The choice only
decides what is found: any weights get a limit that a healthy plant cannot pass.
"""

from collections.abc import Sequence

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.methods.moving import covering
from synth.methods.residuals.bounds import MARGIN, SPARED_RATE, noise_quantile
from synth.methods.residuals.envelope import READING, UNIT, Envelope, Fallback
from synth.methods.residuals.first_state import ANY_STATE, usual_state
from synth.methods.residuals.parity import exit_facet, is_visible, parity_space
from synth.methods.residuals.sums import SLACK
from synth.methods.residuals.window import Window

_SAMPLES, _MOST_GROUPS = 12, 16
_NEGLIGIBLE = 1e-100


def with_fallback(case: Case, envelope: Envelope, rate: float, decoupled: Sequence[int] = ()) -> Envelope:
    """`rate` is the whole design's. The relations ignore the `decoupled` disturbances at any size."""
    model, groups = covering(case), _groups(len(case.model.C))
    if not groups:
        return envelope
    window = Window(model, tuple(range(_SAMPLES)))
    entry = (case.model.Bd[:, list(decoupled)], case.model.Dd[:, list(decoupled)])
    quantile = noise_quantile(model, SPARED_RATE * rate, len(groups))
    with np.errstate(all="ignore"):
        chosen = (_weights(window, group, quantile, entry) for group in groups)
        states = ANY_STATE * usual_state(case, model)
        rows = [_bounded(window, w, quantile, states, bool(decoupled)) for w in chosen if w is not None]
    rows = [row for row in rows if all(np.isfinite(part).all() for part in row)]
    if not rows:
        return envelope
    weights, level, rounding = map(np.array, zip(*rows, strict=True))
    fallback = Fallback(weights=weights, level=level, rounding=rounding, quantile=quantile, states=states)
    return envelope.model_copy(update={"fallback": fallback})


def _groups(outputs: int) -> list[list[int]]:
    alone = [[i] for i in range(outputs) if outputs > 1]
    all_but_one = [[j for j in range(outputs) if j != i] for i in range(outputs) if outputs > 2]
    return alone + all_but_one if 2 * outputs <= _MOST_GROUPS else alone[:_MOST_GROUPS]


def _weights(
    window: Window, group: list[int], quantile: float, ignored: tuple[Floats, Floats]
) -> Floats | None:
    """On the stacked readings: those that leave the worst-served fault most of what it could have alone."""
    used = np.tile(np.isin(range(len(window.model.C)), group), _SAMPLES)
    unwanted = np.hstack([window.state, window.flat(*ignored)])[used]
    if not np.isfinite(unwanted).all():
        return None
    own = parity_space(unwanted)
    space = np.zeros((len(own), len(used)))
    space[:, used] = own
    signatures = space @ _signatures(window, space)
    if not signatures.size:
        return None
    unknown = space @ np.hstack([window.disturbance, quantile * window.noise])
    unknown = unknown[:, unknown.any(axis=0)] / (np.linalg.norm(unknown) or 1.0)
    spread = unknown @ unknown.T + 1e-12 * np.eye(len(space))
    signatures /= np.sqrt((signatures * np.linalg.solve(spread, signatures)).sum(axis=0))
    target = np.zeros(len(space))
    for signature in signatures.T:
        target += signature if target @ np.linalg.solve(spread, signature) > -1e-9 else -signature
    target /= np.linalg.norm(target)
    options: list[Floats | None] = [np.linalg.solve(spread, target)]
    if unknown.size and not window.noise.size:
        options.append(exit_facet(unknown, target, np.zeros(unknown.shape[1])))
    best = max(
        (option for option in options if option is not None),
        key=lambda it: abs(it @ signatures).min() / (abs(it @ unknown).sum() + 1e-6 * np.linalg.norm(it)),
    )
    w = best @ space
    terms = abs(w) @ window.magnitudes(*ignored).max(axis=1)
    leaks = abs(np.tensordot(w, window.response(*ignored), 1)) > 10 * SLACK * terms
    return None if leaks.any() else np.asarray(w / abs(w).max())


def _signatures(window: Window, space: Floats) -> Floats:
    """Of the constant faults that these rows see: for good, or else soon after the onset."""
    early = window.response(window.model.Bf, window.model.Df)[:, : _SAMPLES // 2].sum(axis=1)
    seen = [
        next((signature for signature in pair if is_visible(space, signature)), None)
        for pair in zip(window.fault.T, early.T, strict=True)
    ]
    return np.reshape([signature for signature in seen if signature is not None], (-1, len(early))).T


def _bounded(
    window: Window, w: Floats, quantile: float, states: Floats, decouples: bool
) -> tuple[Floats, float, Floats]:
    """A row of each of the record's `weights`, `level` and `rounding`."""
    model = window.model
    relation = window.relation(w)
    weights = np.hstack([relation.on_y, -relation.on_u])
    on_u = SLACK * np.tensordot(abs(w), window.magnitudes(model.B, model.D), 1)
    rounding = (READING + (weights.size + 8) * UNIT) * abs(weights)
    rounding = MARGIN * (rounding + np.hstack([0 * relation.on_y, on_u])) + _NEGLIGIBLE**2
    level = window.level(w, quantile, exact=decouples) + window.state_defect(w) @ states
    level += (rounding @ abs(np.append(model.y0, model.u0))).sum()
    return weights.ravel(), float(MARGIN * level + _NEGLIGIBLE), rounding.ravel()
