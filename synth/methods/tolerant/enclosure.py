"""From a relation that differs from plant to plant to one test that no healthy plant can fail."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Case
from synth.methods.residuals.envelope import READING, trigger_weight
from synth.methods.tolerant.family import Gain
from synth.methods.tolerant.record import OPERATION, Relation
from synth.methods.tolerant.window import Coefficients, Elimination, Window
from synth.numerics.taylor import Taylor, sum_of_magnitudes

_SPARE = 1 + 1e-4
"""Room for a checker whose arithmetic differs from ours."""
_SPARE_REST, _SPARE_LAG = 1.25, 1.001
_SMALLEST_LEVEL = 1e-30
_DIRECTIONS, _NEGLIGIBLE = 3, 1e-3


@dataclass(frozen=True)
class Enclosed:
    """A relation whose levels lack the noise, since its quantile depends on the number of tests."""

    relation: Relation
    first_deviation: float
    steady_deviation: float
    hints: dict[str, Any]
    """The free choices that `verify` needs to derive it again."""

    def finished(self, quantile: float, group: int, cell: int) -> Relation:
        first = (self.relation.first + quantile * self.first_deviation) * _SPARE + _SMALLEST_LEVEL
        steady = (self.relation.steady + quantile * self.steady_deviation) * _SPARE + _SMALLEST_LEVEL
        return self.relation.model_copy(
            update={"first": first, "steady": steady, "group": group, "cell": cell}
        )


def filtered(rows: Floats, pole: float) -> Floats:
    """Through 1 / (1 - pole / z), down the rows."""
    rows, reach = rows.copy(), 1
    while pole and reach < rows.shape[-2]:
        rows[..., reach:, :] += pole**reach * rows[..., :-reach, :]
        reach *= 2
    return rows


def error_axes(case: Case) -> Floats:
    """U, such that a transmission error is U times a vector no longer than eb."""
    omega = trigger_weight(case.tables.trigger, len(case.model.outputs))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(omega)).T)


def taps_of(window: Window, how: Elimination | None) -> tuple[Integers, Integers]:
    """The lag and the channel of each entry of phi."""
    shape, (p, m) = window.shape, window.family.sampled["D"].shape
    readings = [(lag, output) for lag in shape.lags for output in shape.outputs]
    taps = [readings[i] for i in how.readings] if how else readings
    lags, channels = np.array([*taps, *((lag, p + i) for lag in range(shape.span + 1) for i in range(m))]).T
    return lags, channels


def enclose(
    window: Window, weights: Floats, how: Elimination | None, pole: float, typical: Floats
) -> Enclosed:
    """`weights` has a row for the middle plant, then one for each variable.

    `typical` has likely values of phi as its columns. It decides what the generators fit best.
    """
    family, space, model = window.family, window.space, window.family.unknowns.case.model
    start = space.constant(weights[:1])
    start.terms[1 : len(weights), 0] = weights[1:]
    found = window.relations(start, how)
    lags, channels = taps_of(window, how)
    on_signals = space.block([[found.on_y, -found.on_u]])
    row = Taylor(space, on_signals.terms[:, None, lags, channels], on_signals.rest[None, lags, channels])
    used = (row.size[0] > 0) | (channels < found.on_y.shape[1])
    zonotope, hints = _zonotope(
        row[:, used], channels[used], family.gain, typical[used], family.unknowns.signal
    )
    first, steady = (_levels(window, found, at) for at in (0.0, pole))
    if family.unknowns.box.input_lag:
        lagging = _lagging(window, found) * _SPARE_LAG
        zonotope["lagging"] = lagging[lags[used], channels[used]]
        # The inputs' last digits stray too.
        zonotope["box"] += 2 * READING * zonotope["lagging"]
        rounded = 2 * READING * float(lagging[:, found.on_y.shape[1] :].sum(axis=0) @ abs(model.u0))
        first, steady = (first[0] + rounded, first[1]), (steady[0] + rounded / (1 - pole), steady[1])
    relation = Relation(
        lags=tuple(lags[used].tolist()),
        channels=tuple(channels[used].tolist()),
        **zonotope,
        transmission=_transmission(window, found, pole) * _SPARE,
        pole=pole,
        first=first[0],
        steady=steady[0],
        group=0,
        cell=0,
    )
    hints |= {"degree": space.degree, "halvings": family.halvings, "weights": weights.tolist()}
    if how:
        hints |= {"left": how.left.tolist(), "right": how.right.tolist()}
    return Enclosed(relation, first[1], steady[1], hints)


def _zonotope(
    row: Taylor, channels: Integers, gain: Gain, typical: Floats, signal: str | None
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """A generator for each variable and gain that matters, a few for higher orders, and a box."""
    middle, radius = gain.middle[channels], gain.radius[channels]
    centre, terms = (part[..., 0, :] for part in row.centred())
    of_gains = [radius * (channels == channel) for channel in np.flatnonzero(gain.radius)]
    parts = np.vstack([terms * middle, *(np.vstack([centre, terms]) * one for one in of_gains)])
    slope, parts = (parts[0], parts[1:]) if signal else (np.zeros_like(centre), parts)

    known = bool(signal)
    linear = [*range(row.space.variables - known), *range(len(terms) - known, len(parts), len(terms) + 1)]
    effect = np.linalg.norm(parts @ typical, axis=1)
    own = [i for i in linear if effect[i] > _NEGLIGIBLE * effect.sum()]
    others = np.delete(parts, own, axis=0)
    U, singular, V = np.linalg.svd(others @ typical, full_matrices=False)
    count = int((singular[:_DIRECTIONS] > _NEGLIGIBLE / 10 * effect.sum()).sum())
    projection = typical @ V[:count].T / singular[:count]
    shares = others @ projection
    totals = np.abs(shares).sum(axis=0) * _SPARE
    directions = U[:, :count].T @ others
    missed = np.abs(others - shares @ directions).sum(axis=0)

    generators = np.vstack([parts[own], totals[:, None] * directions])
    box = missed * _SPARE + _SPARE_REST * row.rest[0] * (np.abs(middle) + radius)
    size = np.abs(centre * middle) + np.abs(slope) + np.abs(generators).sum(axis=0) + box
    box += (READING + (len(channels) + 8) * OPERATION) * size * 1.01
    zonotope = {"centre": centre * middle, "slope": slope, "generators": generators, "box": box}
    return zonotope, {"own": own, "projection": (projection / totals).T.tolist()}


def _responses(window: Window, on_lags: Taylor, pole: float) -> Taylor:
    """The filtered weights. Nothing cancels between the samples of a plant that varies."""
    if pole and window.family.unknowns.own:
        on_lags = on_lags.loosened()
    return on_lags.mapped(lambda rows: filtered(rows, pole)).moved(window.coarse)


def _levels(window: Window, found: Coefficients, pole: float) -> tuple[float, float]:
    """The most that the bounded sources can do, and the noise's largest standard deviation."""
    family, space, model = window.family, window.space, window.family.unknowns.case.model
    responses, p = _responses(window, space.block([[found.on_state, found.on_y]]), pole), len(model.outputs)
    tail = np.ones((window.shape.span + 1, 1))

    def driven_by(sources: Taylor, lasting: float) -> Taylor:
        sources = family.at_any_lag(sources, window.coarse)
        tail[-1] = lasting
        return responses @ (sources.loosened() if pole and family.unknowns.own else sources) * tail

    level = sum_of_magnitudes(driven_by(family.bounded(window.shape.disturbances), 1 / (1 - pole)))
    deviation = np.linalg.norm(driven_by(family.gaussian, 1 / math.sqrt(1 - pole**2)).largest)
    # The gains also act on the operating point, and the inputs are rounded with it.
    sums = (np.ones((1, len(tail))) @ space.block([[found.on_y, found.on_u]])).largest[0]
    offsets = sums @ (family.gain.error * np.abs(np.append(model.y0, model.u0)))
    offsets += READING * found.on_u.largest.sum(axis=0) @ (np.abs(model.u0) * (1 + family.gain.error[p:]))
    return level + float(offsets) / (1 - pole), float(deviation)


def _lagging(window: Window, found: Coefficients) -> Floats:
    """(lags, channels): the most that a unit of an input can add, if it may change sign within the sample."""
    family, p = window.family, found.on_y.shape[1]
    responses = _responses(window, window.space.block([[found.on_state, found.on_y]]), 0.0)
    parts = [(responses @ family.at_any_lag(part, window.coarse)).largest for part in family.inputs]
    return np.pad(np.sum(parts, axis=0) * (1 + family.gain.error[p:]), ((0, 0), (p, 0)))


def _transmission(window: Window, found: Coefficients, pole: float) -> Floats:
    case, axes = window.family.unknowns.case, error_axes(window.family.unknowns.case)
    if case.tables.trigger.delta is None:
        return np.zeros(window.shape.span + 1)
    error = window.family.gain.error[: len(axes)]
    responses = _responses(window, found.on_y, pole)
    weights = np.linalg.norm((responses.plus_minus(responses.largest * error) @ axes).largest, axis=1)
    misread = READING * found.on_y.largest @ ((1 + error) * np.linalg.norm(axes, axis=1))
    return np.asarray(weights + filtered(misread[:, None], pole)[:, 0])
