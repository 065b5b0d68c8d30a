"""Taking a generator's state from its first readings.

Each separate filter corrects its state by its own residuals, as a Kalman filter would that knew nothing
at the outset. So a bank's residual still ignores what it was built to ignore, even if that is present
from the start. These choices only decide how soon faults are found: `start.py` bounds any of them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from synth.arrays import Floats, Integers
from synth.case import Case, Model
from synth.methods.residuals.envelope import READING
from synth.methods.residuals.generator import Generator
from synth.methods.residuals.sums import SLACK, Response, impulse_rows
from synth.methods.residuals.typical import (
    disturbance_sources,
    input_peaks,
    noise_sources,
    transmission_sources,
)
from synth.numerics.covariance import compressed
from synth.numerics.modes import spectral_radius
from synth.numerics.scaling import damped, state_units

_MOST_SAMPLES, _MOST_TO_RECOVER = 128, 16
_MOST_WORK = 1e10
_HIDDEN, ANY_STATE = 100.0, 1e6
"""Multiples of a state's usual size: what is assumed if readings cannot show it, and what counts as any."""
_LOOK = 500
_SHARP, _BLUNT = 0.15, 2.0
"""The RMS that the start may add to a residual once it counts as settled, as a share of its lasting RMS."""
_SOON = 50
"""Samples of a blunter test that are not worth a longer suspension."""


class FirstState(NamedTuple):
    on_y: Floats
    """(samples, order, outputs), oldest first: z after these samples, but for the inputs' part."""
    recovery: Floats | None
    """(samples, states, outputs): the same for the plant's state at the first sample, if they show it."""
    hidden: Floats | None
    """Otherwise the most that each state is taken to be then."""


def first_state(case: Case, model: Model, g: Generator, response: Response, *, patient: bool) -> FirstState:
    """From the fewest samples, unless more make the test sensitive much sooner.

    If `patient`, from so many that the first test is about as sensitive as any later one.
    """
    static = not len(g.F)
    usual, recovery = usual_state(case, model), _recovery(model, 1 if static else _MOST_TO_RECOVER)
    readings = abs(model.C) @ usual
    if recovery is None:
        hidden, prior, fewest = _HIDDEN * usual, _HIDDEN * usual, 1
    else:
        hidden, prior, fewest = (
            None,
            ANY_STATE * (usual + abs(recovery).sum(axis=0) @ readings),
            len(recovery),
        )
    if static:
        return FirstState(np.zeros((1, *g.L.shape)), recovery, hidden)
    digits = np.vstack([np.zeros_like(model.C.T), np.diag(READING * readings)])
    plain = np.hstack([disturbance_sources(model), noise_sources(model), digits])
    estimator = _Estimator(g, prior, np.hstack([plain, transmission_sources(case)]))
    # The number of samples is compiled into the firmware, so it should survive a retuned trigger.
    judge = estimator if patient else _Estimator(g, prior, plain)
    most = max(fewest, _most_samples(case, model, response, judge.longest_filter))
    counts = np.unique(
        np.clip([*np.geomspace(fewest, most, 16).round(), judge.longest_filter], fewest, most).astype(int)
    )
    times = judge.times_to_settle(counts, response, _SHARP if patient else _BLUNT)
    samples = counts[np.argmax(times <= (times.min() if patient else 2 * times.min() + _SOON))]
    return FirstState(estimator.solve(int(samples))[0], recovery, hidden)


def _most_samples(case: Case, model: Model, response: Response, needed: int) -> int:
    """Bounding the start must stay quick, a lossy link must let it finish, and so must a deadline."""
    lags, rows, order = response.head.shape
    work = lags * rows * (order + 100) * (len(model.bound) + len(model.A) + len(model.C))
    most = min(_MOST_SAMPLES, _MOST_WORK / work, 60_000 / (order * sum(model.D.shape) + 1))
    if loss := case.tables.channel.loss_probability:
        most = min(most, max(needed, 0.2 / loss))
    if case.tables.fault and case.tables.fault.within:
        most = min(most, case.tables.fault.within / model.dt)
    return int(most)


def usual_state(case: Case, model: Model) -> Floats:
    """How far the inputs, the disturbances and the stated start can take each state."""
    peaks, n = input_peaks(case), len(model.A)
    drive = np.hstack([model.B * np.where(peaks > 0, peaks, 1), disturbance_sources(case.model)[:n]])
    drive = np.hstack([drive, noise_sources(model)[:n]])
    reach = abs(model.x0) + model.x0_bound + 3 * np.sqrt(model.P0.diagonal())
    reach = reach + abs(impulse_rows(damped(model.A).T, drive.T, _LOOK)).sum(axis=(0, 1))
    lengths = abs(model.C) @ reach
    units = state_units(model.A, drive, model.C / np.where(lengths > 0, lengths, 1)[:, None])
    return np.asarray(units * ((reach / units).max() or 1.0))


def _recovery(model: Model, most: int) -> Floats | None:
    """From the fewest samples that show the whole state, by a wide margin over rounding."""
    p, n = model.C.shape
    most = min(n, most)
    rows, sizes = impulse_rows(model.A, model.C, most), impulse_rows(abs(model.A), abs(model.C), most)
    for samples in range(math.ceil(n / p), most + 1):
        seen, terms = rows[:samples].reshape(-1, n), sizes[:samples].reshape(-1, n)
        if not (np.isfinite(terms).all() and (abs(seen).max(axis=0) > 1e-60).all()):
            continue
        outputs = np.ones((samples * p, 1))
        for _ in range(4):
            states = abs(seen * outputs).max(axis=0)
            largest = abs(seen / states).reshape(samples, -1, n).max(axis=(0, 2))
            outputs = np.tile(1 / np.where(largest > 0, largest, 1), samples)[:, None]
        inverse = np.linalg.pinv(seen * outputs / states) * outputs.T / states[:, None]
        if spectral_radius(abs(inverse @ seen - np.eye(n)) + SLACK * abs(inverse) @ terms) < 1e-3:
            return np.asarray(inverse.reshape(n, samples, p).swapaxes(0, 1))
    return None


class _Estimator:
    """Least squares for the error T x - z of a generator that starts from z = 0."""

    def __init__(self, g: Generator, prior: Floats, sources: Floats) -> None:
        self._g, self._first = g, g.T * prior
        self._sources = np.vstack(g.entry(sources[: len(prior)], sources[len(prior) :]))
        order, rows = len(g.F), len(g.V)
        coupled = np.block([[g.F != 0, g.N.T != 0], [g.N != 0, np.eye(rows, dtype=bool)]])
        labels = connected_components(coupled, directed=False)[1]
        self._filters = [
            (np.flatnonzero(labels[:order] == label), np.flatnonzero(labels[order:] == label))
            for label in np.unique(labels[:order])
        ]
        self.longest_filter = max((math.ceil(len(z) / max(len(r), 1)) for z, r in self._filters), default=1)

    def solve(self, samples: int) -> tuple[Floats, Floats]:
        """The weights on the readings, and for each filter a root of the covariance of its error."""
        g, (order, outputs) = self._g, self._g.L.shape
        on_y, root = np.zeros((order, samples * outputs)), np.zeros((order, order))
        for z, r in self._filters:
            F, N = g.F[np.ix_(z, z)], g.N[np.ix_(r, z)]
            sources = compressed(self._sources[np.append(z, order + r)])
            seen, left = _lifted(F, N, self._first[z], sources[: len(z)], sources[len(z) :], samples)
            scale = np.linalg.norm(seen[:, self._first.shape[1] :], axis=1, keepdims=True)
            scale = np.maximum(scale, 1e-13 * np.linalg.norm(seen, axis=1, keepdims=True)) + 1e-150
            gain = np.linalg.lstsq((seen / scale).T, left.T, rcond=1e-15)[0].T / scale.T
            to_residual, to_error = _lifted(F, N, np.zeros((len(z), 0)), -g.L[z], g.V[r], samples)
            on_y[z], root[np.ix_(z, z)] = gain @ to_residual - to_error, compressed(left - gain @ seen)
        return on_y.reshape(order, samples, outputs).swapaxes(0, 1), root

    def times_to_settle(self, counts: Integers, response: Response, tolerated: float) -> Floats:
        """When what the start adds to each residual's RMS is down to `tolerated` times its lasting RMS."""
        to_error, direct = np.split(compressed(self._sources), [len(self._g.F)])
        lasting = np.hypot(response.deviation(to_error), np.linalg.norm(direct, axis=1))
        lags = np.unique(np.geomspace(1, len(response.head), 100).astype(int))
        rows, times = response.head[lags - 1], []
        # An endless past would have left this much of an error too.
        spare = np.cumsum(((response.head @ to_error) ** 2).sum(axis=2)[::-1], axis=0)[::-1][lags - 1]
        for count in counts:
            added = ((rows @ self.solve(count)[1]) ** 2).sum(axis=2) - spare
            # The thresholds fade half as fast as the error does.
            times.append(count + 2 * lags[(added > (tolerated * lasting) ** 2).any(axis=1)].max(initial=0))
        return np.array(times)


def _lifted(F: Floats, N: Floats, first: Floats, B: Floats, D: Floats, samples: int) -> tuple[Floats, Floats]:
    """The outputs at each sample, stacked, and the state after them, from the first state and each input."""
    known, width = first.shape[1], B.shape[1]
    state, outputs = np.hstack([first, np.zeros((len(F), samples * width))]), []
    for j in range(samples):
        now = slice(known + j * width, known + (j + 1) * width)
        outputs.append(N @ state)
        state = F @ state
        outputs[-1][:, now], state[:, now] = D, B
    return np.vstack(outputs), state
