"""Which of a window's relations find which fault best. This is first order, and only guides a choice."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from synth.arrays import Floats
from synth.methods.residuals.envelope import READING
from synth.methods.tolerant.enclosure import Enclosed, error_axes, filtered, taps_of
from synth.methods.tolerant.family import Family
from synth.methods.tolerant.window import Elimination, Window
from synth.numerics.taylor import Taylor

MOTIONS = np.array([0.5, 10.0, 300.0])
"""Sizes of the signals to design for, as multiples of what the disturbances alone make of them."""
_LUCK = 1.6 / math.sqrt(3)
"""A fault is usually found once it takes the larger values of a uniform disturbance over the threshold."""
_ITERATIONS, _FREQUENCIES = 25, 4
_UNSEEN, _ALIKE = 1e-7, 0.9999


@dataclass(frozen=True)
class Setting:
    """What all windows of one cell are judged by."""

    family: Family
    decoupled: tuple[int, ...]
    quantile: float
    relative: float
    absolute: float
    deadlines: tuple[int, int]
    """Samples after its onset by which a fault is found soon, and at all."""
    persistence: int

    @property
    def bounded(self) -> Taylor:
        return self.family.bounded(self.decoupled)

    @cached_property
    def rest(self) -> Floats:
        """How large each output is when only disturbances and noise act."""
        A, C = (self.family.sampled[symbol].middle for symbol in "AC")
        state, direct = np.split(np.hstack([self.bounded.middle, self.family.gaussian.middle]), [len(A)])
        A = A / max(np.abs(np.linalg.eigvals(A)).max(), 1)
        responses = [C @ np.linalg.matrix_power(A, t) @ state for t in range(20)]
        return np.asarray(np.linalg.norm(np.hstack([direct, *responses]), axis=1))

    @cached_property
    def waves(self) -> tuple[NDArray[np.complexfloating], NDArray[np.complexfloating]]:
        """Sinusoids that stand for a plant at work: z for each, and columns [y; u] with y near `rest`."""
        at = {symbol: matrix.middle for symbol, matrix in self.family.sampled.items()}
        suffix = next(suffix for suffix in ("", "d", "f") if at[f"B{suffix}"].size or suffix == "f")
        A, B, D = at["A"], at[f"B{suffix}"], at[f"D{suffix}"]
        rates = np.abs(np.log(np.linalg.eigvals(A) + 1e-9j))
        angles = np.geomspace(
            np.clip(rates.min() / 3, 0.003, 0.05), np.clip(rates.max(), 0.05, 0.5), _FREQUENCIES
        )
        z = np.exp(1j * angles) * (1 + angles / 50)
        y = at["C"] @ np.linalg.solve(z[:, None, None] * np.eye(len(A)) - A, B[None]) + D
        weights = 1 / np.where(self.rest > 0, self.rest, np.inf if self.rest.any() else 1)
        sizes = np.prod(np.abs(y * weights[:, None]).max(axis=1), axis=0) ** (1 / len(z))
        u = np.eye(at["B"].shape[1], B.shape[1]) + 0 * z[:, None, None]
        signals = np.concatenate([y, u], axis=1) / np.where(sizes > 0, sizes, 1)
        return np.repeat(z, B.shape[1]), np.hstack(list(signals))

    @cached_property
    def silence(self) -> Floats:
        """A usual eb for each of MOTIONS."""
        y = np.linalg.solve(error_axes(self.family.unknowns.case), self.waves[1][: len(self.rest)])
        size = np.linalg.norm(y, axis=0).mean() if y.size else 0.0
        return np.asarray(self.absolute + self.relative * size * (1 + MOTIONS) / 2)


class Relations:
    """A basis of one window's relations. Arrays are (middle and variables, lags, relations, ...)."""

    def __init__(self, setting: Setting, window: Window, how: Elimination | None) -> None:
        self.setting, self.window, self.how = setting, window, how
        self.free = how.free if how else np.ones((1, 1))
        found, family = window.relations(window.space.constant(self.free), how), window.family
        self.on_y, on_u, on_state = (
            part.terms.reshape(*part.terms.shape[:2], len(self.free), part.shape[1] // len(self.free))
            for part in (found.on_y, found.on_u, found.on_state)
        )
        responses = np.concatenate([on_state, self.on_y], axis=-1)

        def driven_by(sources: Taylor) -> Floats:
            terms = family.at_any_lag(sources, window.space).terms
            return np.concatenate(
                [responses[:1] @ terms[0], responses[1:] @ terms[0] + responses[0] @ terms[1:, None]]
            )

        self.bounded, self.gaussian = driven_by(setting.bounded), driven_by(family.gaussian)
        entry = np.vstack([family.sampled["Bf"].middle, family.sampled["Df"].middle])
        self.faults = responses[0] @ entry
        self.faults[
            np.abs(self.faults) < _UNSEEN * np.abs(responses[0]).max(axis=1, keepdims=True) @ np.abs(entry)
        ] = 0
        self.faults[..., list(window.shape.faults)] = 0

        self.lags, self.channels = lags, channels = taps_of(window, how)
        z, signals = setting.waves
        self.waves = signals[channels] * z ** -lags[:, None]
        taps = np.concatenate([self.on_y, -on_u], axis=-1).transpose(0, 2, 1, 3)[:, :, lags, channels]
        gains = [taps[0] * radius * (channels == i) for i, radius in enumerate(family.gain.radius) if radius]
        rows = [*taps[1 + bool(family.unknowns.signal) :], *gains]
        rounding = 4 * READING * taps[0][:, :, None] * np.abs(self.waves).mean(axis=1, keepdims=True)
        self.margins = np.array([*(row @ self.waves for row in rows), np.zeros((len(self.free), len(z)))])
        self.rounding = rounding[..., 0] if len(z) else 0 * taps[0]

    @property
    def typical(self) -> Floats:
        """Likely windows, as columns."""
        sizes = np.linalg.norm(self.waves, axis=1)
        return np.hstack([self.waves.real, self.waves.imag, np.diag(np.where(sizes > 0, sizes, 1)) / 100])


class Directions:
    """The relations of a window behind one filter.

    Costs are (relations, faults, soon or late, motion, certain or usual, on packets or in silence).
    """

    def __init__(self, relations: Relations, pole: float) -> None:
        self.relations, self.pole, setting = relations, pole, relations.setting
        self._setting, self._varies = setting, bool(setting.family.unknowns.own)
        self._level = self._columns(relations.bounded[0], 1 - pole)
        self._spread = self._columns(relations.bounded[0], math.sqrt(1 - pole**2))
        self._noise = self._columns(relations.gaussian[0], math.sqrt(1 - pole**2)) * setting.quantile
        self._held = self._columns(relations.on_y[0] @ error_axes(setting.family.unknowns.case), 1 - pole)
        z = setting.waves[0]
        self._passed = np.full(len(z), 1 / (1 - pole)) if self._varies else 1 / (1 - pole / z)
        margins = np.hstack(list(relations.margins * self._passed)) / max(2 * len(z), 1)
        self._margin = np.hstack([margins.real, margins.imag, relations.rounding / (1 - pole)])
        if self._varies and pole:
            drift = np.concatenate(list(relations.bounded[1:, :]), axis=0).transpose(1, 0, 2)
            self._level = np.hstack([self._level, drift.reshape(len(drift), -1) / (1 - pole)])
        late, faults = setting.deadlines[1] + setting.persistence, relations.faults
        impulse = np.pad(faults, ((0, max(late - len(faults), 0)), (0, 0), (0, 0)))[:late]
        step = impulse.cumsum(axis=0)
        step[np.abs(step) < _UNSEEN * np.abs(impulse).sum(axis=0)] = 0
        self._steps = filtered(step.transpose(2, 0, 1), pole)

    def _columns(self, by_lag: Floats, fading: float) -> Floats:
        """(..., lags, relations, sources) through the filter, as (..., relations, all its terms)."""
        terms = filtered(np.swapaxes(by_lag, -3, -2), self.pole)
        terms[..., -1, :] /= fading
        return terms.reshape(*terms.shape[:-2], terms.shape[-2] * terms.shape[-1])

    def best(self, *, thorough: bool) -> Floats:
        """Rows of weights on the basis, each the best for some cost, by reweighted least squares."""
        columns = np.hstack([self._level, self._held, self._margin])
        lengths = np.hstack([self._level, self._noise, self._margin])
        values, vectors = np.linalg.eigh(lengths @ lengths.T)
        if len(values) == 1 or not values[-1] > 0:
            return np.eye(len(values))
        whiten = vectors.T / np.sqrt(np.maximum(values, 1e-13 * values[-1]))[:, None]
        columns, spread, noise = whiten @ columns, whiten @ self._spread, whiten @ self._noise
        silence = self._setting.silence
        kinds = list(product(range(len(MOTIONS)), (0, 1)[: 1 + thorough], (0, 1)[: 1 + bool(silence.any())]))
        targets = self._targets(whiten)
        if not len(targets):
            return np.zeros((0, len(values)))
        motion, lucky, silent = np.tile(kinds, (len(targets), 1)).T
        f, half = np.repeat(targets, len(kinds), axis=0), 1 - lucky / 2
        parts = (np.ones(len(f)), 0.8 * silent * silence[motion] * half, MOTIONS[motion] * half)
        weights = np.repeat(
            np.column_stack(parts), [m.shape[1] for m in (self._level, self._held, self._margin)], 1
        )
        acts = np.abs(columns).any(axis=0) & weights.any(axis=0)
        columns, weights = columns[:, acts], weights[:, acts]
        outer, floor = (
            np.einsum("ic,jc->cij", columns, columns).reshape(acts.sum(), -1),
            1e-6 * np.linalg.norm(columns, axis=0),
        )
        w, noise, spread = f, noise @ noise.T, spread @ spread.T
        for _ in range(_ITERATIONS):
            H = (weights / (np.abs(w @ columns) + floor) @ outer).reshape(len(w), len(whiten), -1)
            H += noise / _length(w, noise)[..., None]
            H += 1e-12 * np.trace(H, axis1=1, axis2=2)[:, None, None] * np.eye(len(whiten))
            pull = _LUCK * lucky[:, None] * (w @ spread) / _length(w, spread)
            along, pulled = np.linalg.solve(H, np.stack([f, pull], axis=-1)).transpose(2, 0, 1)
            w = pulled + along * ((1 - (f * pulled).sum(axis=1)) / (f * along).sum(axis=1))[:, None]
        unit = w / np.linalg.norm(w, axis=1, keepdims=True)
        repeated = np.tril(np.abs(unit @ unit.T) > _ALIKE, -1).any(axis=1)
        return np.asarray(w[~repeated] @ whiten)

    def _targets(self, whiten: Floats) -> Floats:
        """Each fault's response at each deadline, or at its strongest if it has faded by then."""
        targets = []
        for steps, deadline in product(self._steps @ whiten.T, self._setting.deadlines):
            sizes = np.linalg.norm(steps[: deadline + 1], axis=1)
            if sizes.any():
                time = deadline if sizes[-1] > sizes.max() / 3 else sizes.argmax()
                targets.append(steps[time] / sizes[time])
        return np.unique(np.round(targets, 3), axis=0)

    def costs(self, w: Floats, enclosed: Enclosed | None = None) -> Floats:
        """The size of fault that each row of weights finds: by estimate, or with one's enclosure."""
        setting, relations = self._setting, self.relations
        level = np.abs(w @ self._level).sum(axis=1) + np.linalg.norm(w @ self._noise, axis=1)
        margin = np.abs(w @ self._margin).sum(axis=1)
        held = np.linalg.norm((w @ self._held).reshape(len(w), -1, len(setting.rest)), axis=2).sum(axis=1)
        if enclosed:
            found = enclosed.finished(setting.quantile, 0, 0)
            taps = list(zip(relations.lags, relations.channels, strict=True))
            waves = relations.waves[[taps.index(tap) for tap in zip(found.lags, found.channels, strict=True)]]
            passed = found.rows[1:] @ waves * self._passed
            boxed = 2 / np.pi * (found.box @ np.abs(waves)).sum() / (1 - self.pole)
            total = np.abs([passed.real, passed.imag]).sum() / 2 + boxed
            level, margin = np.array([found.steady]), np.array([total / max(waves.shape[1], 1)])
        luck = _LUCK * np.linalg.norm(w @ self._spread, axis=1)
        moving = (
            np.multiply.outer(held, np.outer(setting.silence, [0, 1])) + np.outer(margin, MOTIONS)[..., None]
        )
        width = np.stack([level[:, None, None] + moving, (level - luck)[:, None, None] + moving / 2], axis=2)
        lasting = sliding_window_view(np.abs(self._steps @ w.T), setting.persistence, axis=1).min(axis=-1)
        gain = np.stack([lasting[:, : deadline + 1].max(axis=1).T for deadline in setting.deadlines], axis=-1)
        gain = gain[..., None, None, None]
        return np.where(gain > 0, (width[:, None, None] + 1e-300) / np.where(gain > 0, gain, 1), np.inf)

    def steered(self, w: Floats) -> Floats:
        """Weights on the readings, with rows that turn them with each variable.

        A relation that cancels a large disturbance then cancels it in every plant, and its level stays put.
        """
        relations, fading = self.relations, math.sqrt(1 - self.pole**2)
        if self._varies:
            bounded, noise = (
                np.swapaxes(part, 1, 2).reshape(len(part), len(w), -1)
                for part in (relations.bounded, relations.gaussian)
            )
        else:
            bounded, noise = (
                self._columns(relations.bounded, 1 - self.pole),
                self._columns(relations.gaussian, fading),
            )
        noise = noise * self._setting.quantile
        terms, spread = w @ bounded[0], w @ noise[0]
        cancelled = np.abs(terms) < 0.1 * np.abs(terms).max(initial=0)
        level = bounded @ (np.sign(terms) * ~cancelled) + noise @ (spread / (np.linalg.norm(spread) or 1))
        kept = np.dstack([level, bounded[..., cancelled], 0.1 * bounded, 0.1 * noise])
        turns = np.linalg.lstsq(kept[0].T, -(w @ kept[1:]).T, rcond=1e-9)[0].T
        return np.asarray(np.vstack([w, turns]) @ relations.free)


def _length(w: Floats, gramian: Floats) -> Floats:
    return np.sqrt(np.abs((w @ gramian * w).sum(axis=1, keepdims=True))) + 1e-30
