"""One test derived again: the exact relation of each plant, and the least constants that cover them all.

With weights c on the readings, let q(0) = 0 and q(t + 1) = q(t) A + c(t) C down the lags. Then

    sum of c(t) y(t) - (q(t) B + c(t) D) u(t)  =  q(span + 1) x(span) + sum of [q(t), c(t)] (what else enters)

The hints only suggest c. It is then corrected, for each plant, until the oldest state and all that is to
be ignored drop out exactly.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from .forms import UP, Floats, Form, NoBound, above, basis, beside, neumann, smoothed
from .plants import READING, ROUGH_DEGREE, Plants
from .reading import OPERATION, Test


class Relation:
    def __init__(
        self, test: Test, plants: Plants, faults: Sequence[int], disturbances: Sequence[int]
    ) -> None:
        self._test, self._plants, self._box = test, plants, (box := plants.box)
        self._ignored = {"f": list(faults), "d": list(disturbances)}
        self._basis = basis(box.all_samples + box.each_sample * (test.span + 1), plants.basis.degree)
        self._rough = basis(self._basis.unknowns, min(self._basis.degree, ROUGH_DEGREE))
        self._lags, self._outputs = test.lags[test.channels < box.p], test.channels[test.channels < box.p]
        self._matrix = cache(lambda key, lag: plants.at_lag(plants.sampled[key], self._basis, lag))
        self._across = cache(self._transition)

        weights = test.hints.matrix("weights").floats()
        if len(weights) != 1 + self._basis.unknowns:
            raise NoBound("The test was made for other unknowns than the case has.")
        suggested = self._basis.exactly(weights[0])
        suggested.coefficients[: len(weights), 0] = weights
        c, q = self._backwards(
            self._solved(suggested) if "left" in test.hints else suggested @ self._cayley_hamilton()
        )
        self._on_y, self._on_u, self._on_state = above(*c), above(*self._through("", c, q)), above(*q[:-1])

    def _transition(self, newest: int, oldest: int) -> Form:
        if not self._box.each_sample:
            return self._plants.power(oldest - newest)
        step: Form = self._matrix("A", oldest)
        return self._across(newest, oldest - 1) @ step if oldest > newest + 1 else step

    def _backwards(self, weights: Form) -> tuple[list[Form], list[Form]]:
        """c and q at each lag. Between readings q comes from powers of A, which keeps its error small."""
        c, q = [], [self._basis.exactly(np.zeros((weights.rows, self._box.n)))]
        anchor = 0
        for lag in range(self._test.span + 1):
            read = self._lags == lag
            c.append(weights.part(columns=read) @ np.eye(self._box.p)[self._outputs[read]])
            q.append(q[anchor + 1] @ self._across(anchor, lag) if lag else q[0])
            if read.any():
                q[-1], anchor = q[-1] + c[-1] @ self._matrix("C", lag), lag
        return c, q

    def _through(self, suffix: str, c: Sequence[Form], q: Sequence[Form]) -> list[Form]:
        """q B + c D at each lag, for the B and D of the inputs, the disturbances or the faults."""
        return [
            q[lag] @ self._matrix(f"B{suffix}", lag)
            + (row @ self._matrix(f"D{suffix}", lag) if lag in self._lags else 0.0)
            for lag, row in enumerate(c)
        ]

    def _solved(self, w: Form) -> Form:
        """w - k left, where k (left Z right) = w Z right. The series proves the square factors invertible."""
        c, q = self._backwards(self._basis.exactly(np.eye(len(self._lags))))
        Z = q[-1]
        for suffix, columns in self._ignored.items():
            if columns:
                Z = beside(Z, *(form.part(columns=columns) for form in self._through(suffix, c, q)))
                direct = self._plants.written[f"D{suffix}"].bound[:, columns].any(axis=1)
                if (direct & (self._box.gain_error[: self._box.p] > 0))[self._outputs].any():
                    raise NoBound("A sensor of uncertain gain shows what the test is to ignore.")
        Z = Z.nonzero_columns()
        left = self._test.hints.matrix("left", None, Z.rows).floats()
        if len(left) != Z.columns:
            raise NoBound("The test does not eliminate all that it is to ignore.")
        Z = Z @ self._test.hints.matrix("right", Z.columns, Z.columns).floats()
        E, target = -(left @ Z) + np.eye(Z.columns), w @ Z
        k = target
        for _ in range(self._basis.degree + 1):
            k = (k @ E + target).polynomial()
        return w - k.widened((k @ E + target - k).most() @ neumann(E.most()) * UP) @ left

    def _cayley_hamilton(self) -> Form:
        """A matrix is a root of its characteristic polynomial. Only states that reach the output count."""
        A, reaching = (
            self._plants.sampled["A"].bound > 0,
            self._plants.sampled["C"].bound[self._outputs[0]] > 0,
        )
        for _ in range(self._box.n):
            reaching = reaching | A[reaching].any(axis=0)
        order, spacing = int(reaching.sum()), int(self._lags[min(1, len(self._lags) - 1)])
        even = spacing > 0 and self._lags.tolist() == [spacing * i for i in range(order + 1)]
        if not even or len(set(self._outputs)) > 1 or self._box.each_sample or any(self._ignored.values()):
            raise NoBound("The characteristic polynomial does not apply to these readings.")
        M = step = self._plants.power(spacing).part(reaching, reaching)
        found, one = [self._basis.exactly(1.0)], np.eye(order)
        while len(found) <= order:
            found.append(M.times(one).total().times(-1 / len(found)))
            M = step @ (M + found[-1].times(one))
        return beside(*found)

    def box(self) -> Floats:
        """The least box that, with the test's centre and generators, holds every plant's coefficients."""
        test, box = self._test, self._box
        centre, terms, error = beside(self._on_y, -self._on_u).zonotope()
        untapped = np.abs(centre) + np.abs(terms).sum(axis=0) + error
        untapped[test.lags, test.channels] = 0
        if untapped.any():
            raise NoBound("The test leaves out a signal that its relation needs.")
        centre, terms, error = (part[..., test.lags, test.channels] for part in (centre, terms, error))
        gain, radius = box.gain[test.channels], box.gain_radius[test.channels]
        rows = [terms * gain]
        for channel in np.flatnonzero(box.gain_radius):
            rows += [np.vstack([centre, terms]) * np.where(test.channels == channel, radius, 0)]
        moving = np.vstack(rows)
        missed = np.abs(centre * gain - test.centre) + error * (np.abs(gain) + radius)
        if box.signal:
            missed, moving = missed + np.abs(moving[0] - test.slope), moving[1:]

        # Each row is a combination of the generators, whose weights add up to at most 1 for each.
        own = test.hints.content["own"]
        projection = test.hints.matrix("projection", len(test.generators) - len(own), len(centre)).floats()
        shares = np.hstack([np.zeros((len(moving), len(own))), moving @ projection.T])
        shares[own] = np.eye(len(own), len(test.generators))
        shares /= np.maximum(np.abs(shares).sum(axis=0) * UP, 1)
        missed += np.abs(moving - shares @ test.generators).sum(axis=0)
        size = np.abs(moving).sum(axis=0) + test.reach
        missed += 1.5 * READING * self.lagging()
        return np.asarray(
            missed * UP + 2.0**-40 * size + (READING + (len(centre) + 4) * OPERATION) * test.reach
        )

    @cached_property
    def _strays(self) -> Floats:
        """(lags, inputs): the most that an input can add by straying from its value in phi by a unit."""
        box, columns = self._box, self._plants.at_every_lag(self._plants.late_inputs, self._rough)
        effects = (beside(self._on_state, self._on_y).over(self._rough) @ columns).most()
        return np.asarray(
            effects.reshape(len(effects), -1, box.m).sum(axis=1) * (1 + box.gain_error[box.p :]) * UP
        )

    def lagging(self) -> Floats:
        """The least weights of the inputs' ranges."""
        test, box = self._test, self._box
        if not (box.input_lag and box.m):
            return np.zeros(len(test.lags))
        needed = np.hstack([np.zeros((test.span + 1, box.p)), self._strays])
        tapped = needed[test.lags, test.channels]
        if np.count_nonzero(tapped) < np.count_nonzero(needed):
            raise NoBound("The test leaves out an input that may come late.")
        return np.asarray(tapped)

    def _filtered(self, form: Form, pole: float) -> Form:
        """If each window has another plant, then only the middles of their coefficients can cancel."""
        return (
            (form.as_interval() if pole and self._box.each_sample else form).smoothed(pole).over(self._rough)
        )

    def level(self, pole: float, quantile: float) -> float:
        """The most that all but the transmission error can add up to in a filter that has run for ever."""
        box, plants, responses = (
            self._box,
            self._plants,
            self._filtered(beside(self._on_state, self._on_y), pole),
        )
        last = (np.arange(responses.rows) == responses.rows - 1)[:, None]

        def effects(columns: Form, fading: float) -> Form:
            columns = plants.at_every_lag(columns, self._rough)
            return (responses @ (columns.as_interval() if pole and box.each_sample else columns)).times(
                np.where(last, 1 / fading, 1)
            )

        bounded = effects(plants.disturbances(self._ignored["d"]), 1 - pole)
        midpoint, radius = bounded.interval()
        signs = np.where(np.abs(midpoint) > radius, np.sign(midpoint), 0)
        level = bounded.times(signs).total().most()[0, 0] + bounded.most()[signs == 0].sum()
        level += quantile * np.linalg.norm(effects(plants.noises, math.sqrt(1 - pole * pole)).most())
        lasting = (np.ones((1, responses.rows)) @ beside(self._on_y, self._on_u)).most()[0] @ (
            box.gain_error * box.offsets
        )
        lasting += self._on_u.most().sum(axis=0) @ (READING * box.offsets * (1 + box.gain_error))[box.p :]
        if box.input_lag and box.m:
            lasting += READING * self._strays.sum(axis=0) @ box.offsets[box.p :]
        return float((level + lasting / (1 - pole)) * UP + 1e-31)

    def transmission(self, axes: Floats) -> Floats:
        """For each lag, the most that an error of `axes` times a unit vector can add."""
        pole, error = self._test.pole, self._box.gain_error[: self._box.p]
        responses = self._filtered(self._on_y, pole)
        lengths = np.linalg.norm((responses.widened(responses.most() * error) @ axes).most(), axis=1)
        misread = (self._on_y.most() * (1 + error)) @ np.linalg.norm(axes, axis=1, keepdims=True) * READING
        return np.asarray((lengths + smoothed(misread, pole)[:, 0]) * UP)
