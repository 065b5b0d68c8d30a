"""The tests at work. The C side is export/methods/tolerant/relations.c.

A test applies whenever all its readings are known. One that is not, because it was missing, lost or
before the start, is NaN in the history and costs only the tests that read it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.case import Case
from synth.contract import Detector, Findings, Remote
from synth.jit import kernel, unaliased_kernel
from synth.methods.tolerant.enclosure import error_axes
from synth.methods.tolerant.record import HEADROOM, OPERATION, SLOWER, Relations
from synth.methods.tolerant.unknowns import Unknowns
from synth.network.messages import Evidence, Known, Received
from synth.network.triggers import NO_HEARTBEAT, HoldTrigger

_LARGEST = 1e100
"""Readings are cut off here, so that nothing overflows."""
TAPS, ROWS, LENGTH, GROUP, CELL = range(5)
"""The columns of `Tables.shapes`. LENGTH counts the samples in the window."""
POLE, FIRST, STEADY = range(3)
"""The columns of `Tables.levels`."""
BOX, LAGGING, SLOPE, CENTRE = range(4)
"""The first columns of `Tables.weights`. The generators follow."""
_FADE, _LEVEL, _BOX, _BOUNDS, _SUMS = range(5)
"""A test's state: pole^n, or 0 while it is idle; its fading sums; then a sum for each of its rows."""


def as_float32(values: Floats | float) -> Floats:
    """The scheduling signal and its cells are rounded alike, so that Python and C choose the same cell."""
    with np.errstate(over="ignore"):
        return np.asarray(values, dtype=np.float32).astype(float)


class Tables(NamedTuple):
    """The tests one after another, as Python and C both walk them."""

    shapes: Integers
    levels: Floats
    taps: Integers
    """The lag and the channel of each."""
    weights: Floats
    """A row for each tap."""
    transmission: Floats
    edges: Floats
    trigger: Floats
    """`relative` times the factor of the trigger's weight."""
    absolute: float
    heartbeat: int
    input_lag: int
    varies: bool
    largest_step: float

    @classmethod
    def of(cls, case: Case, relations: Relations) -> "Tables":
        tests, trigger = relations.tests, case.tables.trigger
        most = max(len(t.rows) for t in tests)
        weights = [
            np.pad([t.box, t.straying, t.slope, *t.rows], ((0, most - len(t.rows)), (0, 0))) for t in tests
        ]
        return cls(
            np.array([(len(t.lags), len(t.rows), t.span + 1, t.group, t.cell) for t in tests]),
            np.array([(t.pole, t.first, t.steady) for t in tests]),
            np.array([tap for t in tests for tap in zip(t.lags, t.channels, strict=True)]),
            np.ascontiguousarray(np.hstack(weights).T),
            np.concatenate([t.transmission for t in tests]),
            as_float32(relations.edges),
            relations.relative * np.ascontiguousarray(np.linalg.inv(error_axes(case))),
            relations.absolute,
            1 if trigger.delta is None else trigger.max_interval or NO_HEARTBEAT,
            relations.input_lag,
            relations.varies,
            relations.largest_step,
        )


class _Memory(NamedTuple):
    """Of each run. `history` is a ring of [y; u; how far the plant's u may be from that; eb]."""

    history: Floats
    inputs: Floats
    states: Floats
    age: Integers
    signal: Floats
    window: Floats
    products: Floats
    """Of the test in hand: its window times each column of the weights."""


@dataclass(frozen=True)
class Assessment:
    shares: Floats
    """(runs, steps, groups): the signed share of its threshold that the most strained test of each uses."""
    suspended: Flags
    """No test applied."""
    doubt: Floats
    """The largest share of a threshold that allows for rounding and remainders."""

    def findings(self) -> Findings:
        statistic = np.abs(self.shares).max(axis=2)
        evidence = Evidence(self.shares, statistic, np.broadcast_to(1.0, statistic.shape), statistic > 1)
        extras = {"envelope": np.broadcast_to(1.0, self.shares.shape), "doubt": self.doubt}
        return Findings(evidence, suspended=self.suspended, extras=extras)


class RelationsRemote:
    def __init__(self, case: Case, relations: Relations, runs: int) -> None:
        tables = Tables.of(case, relations)
        # `_multiply` takes four columns at a time, and may run past the last.
        self._tables = tables._replace(weights=np.pad(tables.weights, ((0, 0), (0, 3))))
        self._unknowns, self._groups = Unknowns(case), len(relations.ignored)
        (p, m), most = case.model.D.shape, tables.shapes.max(axis=0)
        self._memory = _Memory(
            np.full((runs, most[LENGTH], p + 2 * m + 1), np.nan),
            np.full((runs, tables.input_lag + 1, m), np.nan),
            np.zeros((runs, len(tables.shapes), _SUMS + most[ROWS])),
            np.zeros(runs, dtype=np.int64),
            np.full(runs, np.nan),
            np.empty(most[TAPS]),
            np.empty(self._tables.weights.shape[1]),
        )
        self._memory.history[..., -1], self._step = 0.0, 0

    def assess(self, received: Received, known: Known) -> Assessment:
        shape, name = received.fresh.shape, self._unknowns.signal
        signal = np.zeros(known.steps)
        if name:
            signal += as_float32(known.signals.get(name, self._unknowns.schedule.nominal or 0.0))
        found = Assessment(np.zeros((*shape, self._groups)), np.ones(shape, dtype=bool), np.zeros(shape))
        link = (received.y, received.fresh, received.gap)
        _watch(self._tables, self._memory, self._step, *link, known.inputs, signal, *vars(found).values())
        self._step += known.steps
        return found

    def advance(self, received: Received, known: Known) -> Findings:
        return self.assess(received, known).findings()


def detector(case: Case, remote: Remote, runs: int) -> Detector:
    """A loss misleads the tests only while it passes for silence, and they forget it as soon as it shows."""
    trigger = case.tables.trigger
    return Detector(
        HoldTrigger(trigger, len(case.model.outputs), runs), remote, None if trigger.delta is None else 0
    )


@unaliased_kernel
def _watch(
    t: Tables,
    memory: _Memory,
    start: int,
    y: Floats,
    fresh: Flags,
    gap: Flags,
    u: Floats,
    signal: Floats,
    shares: Floats,
    suspended: Flags,
    doubt: Floats,
) -> None:
    runs, steps, p = y.shape
    for run in range(runs):
        for k in range(steps):
            now = (start + k) % memory.history.shape[1]
            if gap[run, k] and t.heartbeat > 1:
                _forget(memory, run, now, memory.age[run], p)
            cell, place = _locate(t, memory, run, now, signal[k], p)
            _take_readings(t, memory, run, now, y, k, fresh[run, k], cell >= 0)
            _take_inputs(memory, run, now, p, u, k, start + k)
            tap = weight = 0
            for test in range(len(t.shapes)):
                if t.shapes[test, CELL] == cell and _multiply(t, memory, run, now, test, tap, p):
                    share, unsure = _judge(t, memory, run, now, test, weight, place)
                    if abs(share) > abs(shares[run, k, t.shapes[test, GROUP]]):
                        shares[run, k, t.shapes[test, GROUP]] = share
                    suspended[run, k], doubt[run, k] = False, max(doubt[run, k], unsure)
                else:
                    memory.states[run, test, _FADE] = 0.0
                tap, weight = tap + t.shapes[test, TAPS], weight + t.shapes[test, LENGTH]


@kernel
def _forget(memory: _Memory, run: int, now: int, samples: int, p: int) -> None:
    """The readings of so many samples before this one, and all filters, which may have taken them in."""
    for lag in range(1, min(samples + 1, memory.history.shape[1])):
        for i in range(p):
            memory.history[run, now - lag, i] = np.nan
    for test in range(memory.states.shape[1] if samples else 0):
        memory.states[run, test, _FADE] = 0.0


@kernel
def _locate(t: Tables, memory: _Memory, run: int, now: int, signal: float, p: int) -> tuple[int, float]:
    """The signal's cell, or -1 if it is out of its range, and its place there."""
    if not len(t.edges):
        return 0, 0.0
    if not abs(signal - memory.signal[run]) <= t.largest_step:
        _forget(memory, run, now, memory.history.shape[1], p)
    memory.signal[run] = signal
    for cell in range(len(t.edges) - 1):
        low, high = t.edges[cell], t.edges[cell + 1]
        if low <= signal <= high:
            return cell, ((signal - low) - (high - signal)) / (high - low)
    return -1, 0.0


@kernel
def _take_readings(
    t: Tables, memory: _Memory, run: int, now: int, y: Floats, k: int, fresh: bool, valid: bool
) -> None:
    memory.age[run] = 0 if fresh else memory.age[run] + 1
    p, square = y.shape[2], 0.0
    for i in range(p):
        known = valid and memory.age[run] < t.heartbeat and math.isfinite(y[run, k, i])
        memory.history[run, now, i] = min(max(y[run, k, i], -_LARGEST), _LARGEST) if known else np.nan
    for i in range(0 if fresh else p):
        entry = 0.0
        for j in range(p):
            entry += t.trigger[i, j] * memory.history[run, now, j]
        square += entry * entry
    # A node sends the sample after one with a missing reading, so silence then is a loss.
    for i in range(p if math.isnan(square) else 0):
        memory.history[run, now, i] = np.nan
    memory.history[run, now, -1] = 0.0 if fresh or math.isnan(square) else math.sqrt(square) + t.absolute


@kernel
def _take_inputs(memory: _Memory, run: int, now: int, p: int, u: Floats, k: int, step: int) -> None:
    """The plant always feels one of the last inputs, so it is within half their range of their middle."""
    recent, m = memory.inputs.shape[1], u.shape[2]
    for i in range(m):
        low = high = min(max(u[min(run, len(u) - 1), k, i], -_LARGEST), _LARGEST)
        memory.inputs[run, step % recent, i] = low
        for slot in range(recent):
            low, high = min(low, memory.inputs[run, slot, i]), max(high, memory.inputs[run, slot, i])
        memory.history[run, now, p + i] = (low + high) / 2 if step + 1 >= recent else np.nan
        memory.history[run, now, p + m + i] = (high - low) / 2


@kernel
def _multiply(t: Tables, memory: _Memory, run: int, now: int, test: int, first: int, p: int) -> bool:
    """Fills `products`. Returns whether the whole window is known."""
    products, window, m = memory.products, memory.window, memory.inputs.shape[2]
    taps, weights, box, lagging = t.shapes[test, TAPS], t.weights[first:], 0.0, 0.0
    for i in range(taps):
        sample, channel = now - t.taps[first + i, 0], t.taps[first + i, 1]
        window[i] = value = memory.history[run, sample, channel]
        box += weights[i, BOX] * abs(value)
        if t.input_lag and channel >= p:
            lagging += weights[i, LAGGING] * memory.history[run, sample, channel + m]
    if math.isnan(box):
        return False
    products[BOX], products[LAGGING] = box, lagging
    for column in range(SLOPE, CENTRE + t.shapes[test, ROWS], 4):
        block = weights[:, column:]
        a = b = c = d = 0.0  # Sums that stay in registers.
        for i in range(taps):
            a, b = a + block[i, 0] * window[i], b + block[i, 1] * window[i]
            c, d = c + block[i, 2] * window[i], d + block[i, 3] * window[i]
        products[column], products[column + 1], products[column + 2], products[column + 3] = a, b, c, d
    return True


@kernel
def _judge(
    t: Tables, memory: _Memory, run: int, now: int, test: int, weight: int, place: float
) -> tuple[float, float]:
    """The residual as a share of its threshold, and the box's share."""
    state, products, span = memory.states, memory.products, t.shapes[test, LENGTH] - 1
    pole, starts = t.levels[test, POLE], state[run, test, _FADE] == 0
    slower = pole + SLOWER if pole else 0.0
    kept, slowly_kept = (0.0, 0.0) if starts else (pole, slower)

    products[CENTRE] += place * products[SLOPE]
    fading, margin, size = products[LAGGING], 0.0, 0.0
    for row in range(t.shapes[test, ROWS]):
        if row and t.varies:
            fading += abs(products[CENTRE + row])
        else:
            state[run, test, _SUMS + row] = value = (
                kept * state[run, test, _SUMS + row] + products[CENTRE + row]
            )
            margin, size = margin + (abs(value) if row else 0.0), size + abs(value)

    for lag in range(span if t.heartbeat > 1 else 0):
        margin += t.transmission[weight + lag] * memory.history[run, now - lag, -1]
        if starts:  # The first window's older readings lack the windows that would have cancelled them.
            fading += slower * t.transmission[weight + lag] * memory.history[run, now - lag - 1, -1]
    fading += t.transmission[weight + span] * memory.history[run, now - span, -1]

    state[run, test, _FADE] = max(slower * (1.0 if starts else state[run, test, _FADE]), OPERATION)
    state[run, test, _LEVEL] = slowly_kept * state[run, test, _LEVEL] + t.levels[test, FIRST]
    state[run, test, _BOX] = slowly_kept * state[run, test, _BOX] + products[BOX] + 4 * OPERATION * size
    state[run, test, _BOUNDS] = slowly_kept * state[run, test, _BOUNDS] + fading
    level = min(state[run, test, _LEVEL], t.levels[test, STEADY] * (1 + state[run, test, _FADE]))
    threshold = HEADROOM * (level + margin + state[run, test, _BOX] + state[run, test, _BOUNDS])
    return state[run, test, _SUMS] / threshold, state[run, test, _BOX] / threshold
