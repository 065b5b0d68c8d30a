"""The least constant fault that every healthy plant is sure to show, by each sample after its onset.

A healthy residual may sit anywhere within its threshold. So the fault's own part of the residual must
outgrow twice that threshold, and the margin that it adds itself.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.arrays import Floats
from synth.case import Case
from synth.case.periods import unless_wrapping
from synth.contract import Promise
from synth.dead_time import waiting_samples
from synth.designs import Design
from synth.errors import Infeasible
from synth.methods.tolerant.enclosure import error_axes, filtered
from synth.methods.tolerant.family import LEVEL_DEGREE, Family
from synth.methods.tolerant.record import HEADROOM, OPERATION, SLOWER, Relation, Relations, cells_of
from synth.methods.tolerant.unknowns import Unknowns
from synth.numerics.taylor import Taylor, Unbounded, space_of

LONGEST_LOOK = 512
_MOST_PATTERNS, _MOST_NAMED = 64, 2
_SPARE, _GOOD_ENOUGH = 1.002, 1.02


def deadline(case: Case) -> int | None:
    """The samples after its onset in which the tests must find a fault, as far as they are looked at."""
    fault, latency = case.tables.fault, case.tables.channel.latency
    if not (fault and fault.within):
        return None
    return min(math.floor(fault.within / case.model.dt + 1e-9) - latency, LONGEST_LOOK - 1)


class _StepResponse(NamedTuple):
    """What a unit of a fault adds to the outputs, (outputs, steps), before the sensors' gains."""

    outputs: Taylor
    direct: Floats
    """The part that passes no state. A gain may scale it or not."""
    gain_error: Floats
    peak: Floats
    """The largest that it has been in the readings."""


class Certainty:
    """Arrays are (samples after the onset, faults), and inf where no size is certain."""

    def __init__(self, case: Case, relations: Relations) -> None:
        self._case, self._relations, self._unknowns = case, relations, Unknowns(case)
        self._steps = LONGEST_LOOK
        assert case.tables.detector is not None
        self._persistence = case.tables.detector.persistence
        if self._unknowns.signal:  # A longer look would have to let the signal drift far from its cell.
            self._steps = min(
                2 * max(test.span for test in relations.tests) + self._persistence, LONGEST_LOOK
            )
        self._first = min((test.span for test in relations.tests if test.span), default=0)
        self._start_up = waiting_samples(case) + relations.input_lag + self._first
        """The first sample at which a fault may begin."""
        self._sizes: list[tuple[Relation, Floats, Floats]] = []
        with np.errstate(all="ignore"), suppress(Infeasible, Unbounded):
            for number, cell in enumerate(cells_of(relations.edges)):
                tests = [test for test in relations.tests if test.cell == number and not (cell and test.pole)]
                family = Family(self._unknowns, cell, LEVEL_DEGREE, self._steps - 1)
                responses = [self._step_response(family, fault) for fault in range(len(case.model.faults))]
                for test in tests:
                    held, exact = np.stack([self._needed(test, response) for response in responses], axis=-1)
                    self._sizes.append((test, held, exact))

    def promise(self) -> Promise:
        """The least sizes that are found by the case's deadline. With none, nearly the least of all."""
        model, allowed, signals = self._case.model, deadline(self._case), self._relations.signals
        sizes = self.by_lag()[: None if allowed is None else max(allowed, 0) + 1]
        if allowed is not None and allowed < self._start_up:
            sizes = np.full_like(sizes, np.inf)
        lags = (sizes <= sizes[-1] * (_GOOD_ENOUGH if allowed is None else 1)).argmax(axis=0)
        least = unless_wrapping(self._case.tables, sizes[lags, np.arange(len(lags))])
        samples = np.maximum(lags, self._start_up) + self._case.tables.channel.latency
        seconds = np.where(np.isfinite(least), samples * model.dt, np.inf)
        limits = [f"{name} within ±{size:g}" for name, size in zip(model.inputs, signals.inputs, strict=True)]
        if len(model.outputs) > _MOST_NAMED:
            limits.append("and readings within the limits that the report lists")
        else:
            limits += [
                f"{name} within ±{size:g} (steps of {change:g})"
                for name, size, change in zip(model.outputs, signals.outputs, signals.changes, strict=True)
            ]
        return Promise(least, seconds, f"in every plant within the tolerances, for {', '.join(limits)}")

    def by_lag(self, groups: Iterable[int] | None = None) -> Floats:
        """The least sizes that have raised the alarm by each lag, through these groups of tests."""
        wanted = set(range(len(self._relations.ignored)) if groups is None else groups)
        sizes = [entry for entry in self._sizes if entry[0].group in wanted]
        trigger, persistence = self._case.tables.trigger, self._persistence
        if trigger.delta is None:
            least = _throughout(self._in_any_cell([(test, exact) for test, _, exact in sizes]), persistence)
        else:
            least = _throughout(self._in_any_cell([(test, held) for test, held, _ in sizes]), persistence)
            for gaps in (1, 2, 3):
                if persistence == 1 and trigger.max_interval and trigger.max_interval**gaps <= _MOST_PATTERNS:
                    least = np.minimum(least, self._at_packets(sizes, trigger.max_interval, gaps))
        return np.minimum.accumulate(least, axis=0) * _SPARE

    def _at_packets(
        self, sizes: Sequence[tuple[Relation, Floats, Floats]], heartbeat: int, gaps: int
    ) -> Floats:
        """A packet comes within each heartbeat, and tests on packets alone have no transmission error."""
        p, by_pattern = len(self._case.model.outputs), []
        for pattern in product(range(1, heartbeat + 1), repeat=gaps):
            ages = {0, *accumulate(pattern)}
            usable = [
                (
                    test,
                    exact
                    if not test.pole
                    and {a for a, c in zip(test.lags, test.channels, strict=True) if c < p} <= ages
                    else held,
                )
                for test, held, exact in sizes
            ]
            by_pattern.append(self._in_any_cell(usable))
        worst = np.max(by_pattern, axis=0)
        worst[: (gaps - 1) * heartbeat + (not self._first)] = np.inf
        return _throughout(worst, heartbeat)

    def _in_any_cell(self, sizes: Sequence[tuple[Relation, Floats]]) -> Floats:
        cells = max(len(self._relations.edges) - 1, 1)
        best = np.full((cells, self._steps, len(self._case.model.faults)), np.inf)
        for test, size in sizes:
            best[test.cell] = np.minimum(best[test.cell], size)
        return np.asarray(best.max(axis=0))

    def _step_response(self, family: Family, fault: int) -> _StepResponse:
        space = space_of(self._unknowns.shared, LEVEL_DEGREE)
        A, B, C, D = (family.at_any_lag(family.sampled[symbol], space) for symbol in ("A", "Bf", "C", "Df"))
        states, reached = space.constant(np.zeros((A.shape[0], 1))), B[:, [fault]]
        while states.shape[1] < self._steps:
            states, reached, A = space.block([[states, A @ states + reached]]), A @ reached + reached, A @ A
        outputs, direct = (C @ states + D[:, [fault]])[:, : self._steps], D.largest[:, fault]
        error = np.abs(self._unknowns.box.sensor_gain - 1).max(axis=1)
        peak = outputs.largest * (1 + error[:, None]) + (error * direct)[:, None]
        return _StepResponse(outputs, direct, error, np.maximum.accumulate(peak, axis=1))

    def _needed(self, test: Relation, response: _StepResponse) -> Floats:
        """The size that makes one test fire at each lag: on held readings, and on exact ones."""
        relations, channels, lag = self._relations, np.array(test.channels), np.arange(self._steps)
        readings = channels < len(response.direct)
        slower = test.pole + SLOWER * bool(test.pole)
        # The box counts twice: in the threshold, and for the rounding that it allows in the residual.
        slop = (2 * test.box + 8 * OPERATION * test.reach / (1 - slower)) / (1 - slower)

        # A test that begins after the onset has missed the first of the fault's windows.
        least, most = self._effects(test, response)
        late = max(test.span - self._first, 0)
        fade = np.maximum(slower ** np.maximum(lag - late + 1, 1), OPERATION)
        missed = fade * most[:late].max(initial=0)
        gain = least - HEADROOM * (missed + slop[readings] @ response.peak[channels[readings]])

        sizes = np.append(relations.signals.outputs, relations.signals.inputs)[channels]
        margin = (self._healthy_margin(test) + test.straying @ sizes) / (1 - slower) + slop @ sizes
        width = (1 + HEADROOM) * (np.minimum(test.first / (1 - slower), test.steady * (1 + fade)) + margin)

        axes = error_axes(self._case)
        weights = self._error_weights(test, axes)
        held = (weights[:-1].sum() + weights[-1] / (1 - slower)) * (1 + fade)
        held = HEADROOM * (held + slop[readings] @ np.linalg.norm(axes, axis=1)[channels[readings]])
        sizing = relations.relative * (1 + relations.relative) * np.abs(np.linalg.inv(axes))
        widths = np.array(
            [width + held * (relations.absolute + np.linalg.norm(sizing @ relations.signals.outputs)), width]
        )
        gains = np.array([gain - held * np.linalg.norm(sizing @ response.peak, axis=0), gain])
        return np.where((gains > 0) & (lag >= late), widths / gains, np.inf)

    def _healthy_margin(self, test: Relation) -> float:
        """The most that the generators make of one window. Opposite weights leave only a reading's change."""
        signals, channels = (
            self._relations.signals,
            np.array(test.channels) - len(self._relations.signals.outputs),
        )
        on_y = _on_readings(test, len(signals.outputs))[0][1:-1]
        older = np.abs(on_y[:, ::-1].cumsum(axis=1))
        by_change = older[:, -1] * signals.outputs + older[:, :-1].sum(axis=1) * signals.changes
        on_u = np.abs(test.rows[1:, channels >= 0]) @ signals.inputs[channels[channels >= 0]]
        return float(np.minimum(np.abs(on_y).sum(axis=1) * signals.outputs, by_change).sum() + on_u.sum())

    def _effects(self, test: Relation, response: _StepResponse) -> tuple[Floats, Floats]:
        """At each lag: a unit fault's least residual beyond its own margin, and the most in all rows."""
        # Generators that may change with each window are filtered as magnitudes.
        before, after = (0.0, test.pole) if self._relations.varies else (test.pole, 0.0)
        on_y, ages = _on_readings(test, len(response.direct))
        total, unsure = response.outputs.space.constant(0.0), np.zeros((1, 1))
        for output, weights in enumerate(on_y[:, ages].T):
            delayed = response.outputs[output : output + 1, :].mapped(partial(_delayed, ages=ages))
            part = delayed @ weights
            total += part
            if error := response.gain_error[output]:
                direct = _delayed(np.full((1, self._steps), response.direct[output]), ages)
                scaled = part.mapped(partial(filtered, pole=before)).largest
                unsure = unsure + error * (scaled + filtered(np.abs(direct @ weights), before))
        total = total.mapped(partial(filtered, pole=before))
        # The margin is largest in the plants whose residual is, so the two are bounded together.
        centre, radius = total.ball()
        signs = np.sign(centre) * (radius < np.abs(centre))
        signs[:, 0], loose = 0, ((np.abs(centre) + radius) * (signs == 0))[:, 1:].sum(axis=1, keepdims=True)
        margin, loose = (
            (total * signs) @ np.full((signs.shape[1], 1), HEADROOM),
            loose + unsure.sum(axis=1, keepdims=True),
        )
        sides = [(total[:, :1] * side - margin).ball() for side in (1, -1)]
        least = np.max(
            [filtered(middle - spread - HEADROOM * loose, after) for middle, spread in sides], axis=0
        )
        return least[:, 0], filtered(np.abs(centre) + radius + unsure, after).sum(axis=1)

    def _error_weights(self, test: Relation, axes: Floats) -> Floats:
        """What an eb of 1 at each lag can take from the residual and add to the threshold."""
        on_y = _on_readings(test, len(axes))[0] @ axes
        responses = np.linalg.norm(filtered(on_y, test.pole), axis=2)
        if self._relations.varies:
            responses[1:] = filtered(np.linalg.norm(on_y[1:], axis=2).T, test.pole).T
        return np.asarray(responses.sum(axis=0) + test.transmission)


@lru_cache(maxsize=1)
def certainty_of(design: Design) -> Certainty:
    return Certainty(design.case, design.parameters.relations)


def promise(design: Design) -> Promise:
    return certainty_of(design).promise()


def certain_amplitudes(design: Design) -> Floats:
    return promise(design).sizes


def _on_readings(test: Relation, outputs: int) -> tuple[Floats, list[int]]:
    """The rows and last the slope, as (rows, lags, outputs); and the lags at which there are readings."""
    lags, channels, rows = np.array(test.lags), np.array(test.channels), np.vstack([test.rows, test.slope])
    dense, read = np.zeros((len(rows), test.span + 1, outputs)), channels < outputs
    dense[:, lags[read], channels[read]] = rows[:, read]
    return dense, np.unique(lags[read]).tolist()


def _delayed(row: Floats, ages: Sequence[int]) -> Floats:
    """(..., 1, steps) as (..., steps, ages), with zeros before the first step."""
    padded = np.concatenate([np.zeros((*row.shape[:-2], max(ages))), row[..., 0, :]], axis=-1)
    return np.stack([padded[..., max(ages) - age :][..., : row.shape[-1]] for age in ages], axis=-1)


def _throughout(sizes: Floats, samples: int) -> Floats:
    """The size that serves at each of so many samples up to each lag."""
    if samples > len(sizes):
        return np.full_like(sizes, np.inf)
    padded = np.vstack([np.full((samples - 1, sizes.shape[1]), np.inf), sizes])
    return np.asarray(sliding_window_view(padded, samples, axis=0).max(axis=-1))
