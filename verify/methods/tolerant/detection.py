"""The least constant fault that every plant of the box is sure to alarm on, at each lag after its onset.

The window is a healthy part h, plus f times the fault's step response s, plus the transmission error. As
|centre . h| <= level + margin(h), a test fires once

    f (|centre . s| - margin(s)) > 2 (level + margin(h)) + all that the error can do to either side.

The design's stated sizes of the signals bound margin(h). If they hold for the whole window instead, then
the same follows from the true plant's relation, whose value is at least f (|centre . s| - margin(s)) - level.
"""

from collections.abc import Iterator
from itertools import accumulate, product

import numpy as np

from ...claims import Claim
from ...forms import dead_times
from ..deadlines import Deadline
from ..start import starts_anywhere
from .box import Box
from .forms import Floats, Form, basis, beside, smoothed
from .link import Link
from .plants import ROUGH_DEGREE, Plants
from .reading import HEADROOM, OPERATION, SLOWER, Test, Tests

_METHOD = "step responses enclosed over the tolerances"
_HORIZON, _MOST_PATTERNS = 512, 64
_CAUTION = 1 + 1e-9
"""Covers the rounding of the sums below, none of whose terms is negative."""


class Detection:
    def __init__(self, box: Box, tests: Tests, link: Link) -> None:
        self._box, self._tests, self._link = box, tests, link
        self._persistence = box.case["detector"].integer("persistence", 1)
        self._shortest = min((test.span for test in tests.all if test.span), default=0)
        longest = max(dead_times(box.case["plant"]).samples, default=0)
        filling = longest if starts_anywhere(box.case["detector"]) else 0
        self.start_up = filling + tests.input_lag + self._shortest
        """The first sample at which a fault may begin."""
        self._lags = _HORIZON
        if box.signal:
            self._lags = min(2 * max(test.span for test in tests.all) + self._persistence, _HORIZON)
        self._gain_error = np.abs(box.sensor_gain - 1).max(axis=1) * _CAUTION
        halvings = {test.cell: test.hints.integer("halvings", 0, 60) for test in tests.all}
        self._plants = [
            Plants(box, cell, ROUGH_DEGREE, self._lags - 1, halvings[i]) for i, cell in enumerate(tests.cells)
        ]

    def claims(self, deadline: Deadline) -> Iterator[Claim]:
        for fault in range(len(deadline.names)):
            decision = deadline.decide(fault, self.least_sizes(fault), _METHOD, self.start_up)
            yield deadline.claim(fault, decision, self._condition())

    def _condition(self) -> str:
        plant, sizes, p = self._box.case["plant"], self._tests.signals, self._box.p
        inputs = [
            f"{name} within ±{size:g}" for name, size in zip(plant.names("inputs"), sizes[p:], strict=True)
        ]
        outputs = [
            f"{name} within ±{size:g} and within {change:g} of its last value"
            for name, size, change in zip(plant.names("outputs"), sizes, self._tests.changes, strict=False)
        ]
        signals = ", ".join(inputs + outputs)
        return (
            f"in every plant within the tolerances, if it begins at sample {self.start_up} or later and "
            f"no packet is lost. The signals, with the fault or without it, must keep {signals}"
            + (". Noise may hide it, with about the chance of a false alarm" if self._tests.quantile else "")
        )

    def least_sizes(self, fault: int) -> Floats:
        """For each lag, the least size that has raised the alarm by then; inf if none has."""
        steps = [self._step(plants, fault) for plants in self._plants]
        # A filter starts afresh whenever the scheduling signal changes cells, so nothing is certain of it.
        usable = [test for test in self._tests.all if not (test.pole and self._box.signal)]
        sizes = [(test, *self._sizes(test, *steps[test.cell])) for test in usable]
        every_sample = self._everywhere(
            [(test, held if self._link.silent else exact) for test, held, exact in sizes]
        )
        ways = [_sustained(every_sample, self._persistence), *self._by_heartbeat(sizes)]
        return np.minimum.accumulate(np.min(ways, axis=0))

    def _by_heartbeat(self, sizes: list[tuple[Test, Floats, Floats]]) -> Iterator[Floats]:
        """Within each heartbeat a packet comes, and those before it have one of a few patterns of ages."""
        beat = self._link.heartbeat if self._link.silent and self._persistence == 1 else None
        for gaps in (gaps for gaps in range(1, 4) if beat and beat**gaps <= _MOST_PATTERNS):
            assert beat is not None
            worst = np.where(np.arange(self._lags) < (gaps - 1) * beat + (self._shortest == 0), np.inf, 0)
            for pattern in product(range(1, beat + 1), repeat=gaps):
                sent = [0, *accumulate(pattern)]
                clean = [
                    not t.pole and np.isin(t.lags[t.channels < self._box.p], sent).all() for t, *_ in sizes
                ]
                worst = np.maximum(
                    worst,
                    self._everywhere(
                        [(t, b if on else a) for (t, a, b), on in zip(sizes, clean, strict=True)]
                    ),
                )
            yield _sustained(worst, beat)

    def _everywhere(self, sizes: list[tuple[Test, Floats]]) -> Floats:
        """One test is enough, but the signal may be in any cell."""
        never = np.full(self._lags, np.inf)
        cells = range(len(self._plants))
        return np.asarray(
            np.max(
                [np.min([never, *(size for t, size in sizes if t.cell == cell)], axis=0) for cell in cells],
                axis=0,
            )
        )

    def _step(self, plants: Plants, fault: int) -> tuple[Form, Floats]:
        """The outputs' step response, with a row for each lag, and a bound on its direct part."""
        over = basis(self._box.all_samples, ROUGH_DEGREE)
        A, C, B, D = (plants.at_every_lag(plants.sampled[key], over) for key in ("A", "C", "Bf", "Df"))
        last, direct = B.part(columns=[fault]), D.part(columns=[fault])
        states = over.exactly(np.zeros((self._box.n, 1)))
        while states.columns < self._lags:
            states, last = beside(states, A @ states + last), A @ last + last
            A = A @ A
        return (C @ states + direct).T.part(slice(self._lags)), direct.most()[:, 0]

    def _sizes(self, test: Test, step: Form, direct: Floats) -> tuple[Floats, Floats]:
        """The size that makes the test fire at each lag, on held readings and on exact ones."""
        tests, p, lag = self._tests, self._box.p, np.arange(self._lags)
        memory = 1 / (1 - test.pole - SLOWER * bool(test.pole))
        boxed = memory * (2 * test.box + 8 * OPERATION * memory * test.reach)
        on_outputs = np.bincount(test.channels, boxed, p)[:p]
        weights = np.zeros((test.span + 1, p + self._box.m, len(test.generators) + 2))
        weights[test.lags, test.channels] = np.transpose([test.centre, test.slope, *test.generators])

        # A test with a long window may start up to `wait` samples after the onset, and miss what came before.
        wait = max(test.span - self._shortest, 0)
        fade = np.maximum((1 - 1 / memory) ** np.maximum(lag - wait + 1, 1), OPERATION) * _CAUTION
        residual, rows = self._through(test, weights[:, :p], step, direct)
        peak = np.maximum.accumulate(step.most() + self._gain_error * (step.most() + direct))
        margin = peak @ on_outputs + fade * rows[:wait].max(initial=0)

        lagging = test.lagging * (test.channels >= p)
        healthy = (boxed + memory * lagging) @ tests.signals[test.channels] + memory * self._most(
            weights[..., 2:]
        )
        width = (1 + HEADROOM) * (np.minimum(test.first * memory, test.steady * (1 + fade)) + healthy)

        axes = self._link.axes
        errors = np.einsum("lir,ij->rlj", weights[:, :p], axes)
        lengths = np.linalg.norm(smoothed(errors, test.pole), axis=2)
        if tests.varies:
            lengths[1:] = smoothed(np.linalg.norm(errors[1:], axis=2, keepdims=True), test.pole)[..., 0]
        each = lengths.sum(axis=0) + test.transmission
        per_eb = HEADROOM * (
            (1 + fade) * (each[:-1].sum() + memory * each[-1]) + on_outputs @ np.linalg.norm(axes, axis=1)
        )
        to_eb = np.abs(self._link.factor.T) * tests.relative * (1 + tests.relative)
        eb, eb_of_fault = (
            tests.absolute + np.linalg.norm(tests.signals[:p] @ to_eb),
            np.linalg.norm(peak @ to_eb, axis=1),
        )

        def size(held: Floats | float) -> Floats:
            gain = residual - _CAUTION * (HEADROOM * margin + held * eb_of_fault)
            return np.where((lag >= wait) & (gain > 0), _CAUTION * (width + held * eb) / gain, np.inf)

        return size(per_eb), size(0.0)

    def _most(self, generators: Floats) -> float:
        """One window's margin within the stated sizes. Summing by parts brings in the outputs' changes."""
        p, sizes = self._box.p, self._tests.signals[:, None]
        plain = np.abs(generators).sum(axis=0) * sizes
        tails = np.abs([generators[lag:, :p].sum(axis=0) for lag in range(len(generators))])
        by_parts = (
            tails[0] * sizes[:p] + tails[1:].sum(axis=0) * self._tests.changes[:, None] + 2.0**-32 * plain[:p]
        )
        return float(np.minimum(plain[:p], by_parts).sum() + plain[p:].sum())

    def _through(self, test: Test, weights: Floats, step: Form, direct: Floats) -> tuple[Floats, Floats]:
        """At each lag of a step: the residual less its margin from below, and all rows from above."""
        early = 0.0 if self._tests.varies else test.pole
        total, doubt = step.basis.exactly(0.0), np.zeros((self._lags, weights.shape[2]))
        for output in range(self._box.p):
            ages = test.lags[test.channels == output]
            if len(ages):
                earlier = np.arange(self._lags)[:, None] - ages
                column = step.part(columns=[output])
                windows = beside(*(column.part(rows.clip(0)) for rows in earlier.T)).times(earlier >= 0)
                products = (windows @ weights[ages, output]).smoothed(early)
                taps = (earlier >= 0) * weights[ages, output].T[:, None]
                jumps = np.abs(taps.sum(axis=2)) + 2.0**-40 * np.abs(taps).sum(axis=2)
                doubt += self._gain_error[output] * (
                    products.most() + direct[output] * smoothed(jumps.T, early)
                )
                total += products
        middle, radius = total.interval()
        certain_sign = np.abs(middle) > radius
        unsigned = np.where(certain_sign, 0, total.most())[:, 1:].sum(axis=1) + doubt.sum(axis=1)
        unsigned = _CAUTION * HEADROOM * unsigned + 2.0**-40 * total.bound.sum(axis=1)
        factors, excesses = -HEADROOM * np.sign(middle) * certain_sign, []
        for side in (-1, 1):
            factors[:, 0] = side
            excess, error = (total.times(factors) @ np.ones((total.columns, 1))).interval()
            excesses.append(smoothed(excess - error * _CAUTION - unsigned[:, None], test.pole - early)[:, 0])
        return np.maximum(*excesses), smoothed(total.most() + doubt, test.pole - early).sum(axis=1)


def _sustained(sizes: Floats, samples: int) -> Floats:
    """At each lag, the size that serves for all of the last so many."""
    return np.array(
        [
            sizes[lag + 1 - samples : lag + 1].max() if lag + 1 >= samples else np.inf
            for lag in range(len(sizes))
        ]
    )
