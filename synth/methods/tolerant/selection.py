"""A few relations that between them do each duty nearly as well as the best one for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from synth.arrays import Flags, Floats
from synth.methods.tolerant.directions import Directions, Relations, Setting
from synth.methods.tolerant.enclosure import Enclosed, enclose
from synth.methods.tolerant.family import Family
from synth.methods.tolerant.record import POLE_STEP
from synth.methods.tolerant.shapes import Shapes
from synth.methods.tolerant.window import Shape, Window, degree_for
from synth.numerics.taylor import Unbounded

_MOST_TESTS, _MOST_FOR_ISOLATION = 28, 6
_CLOSE, _FAIR, _ROUGH = 1.05, 1.4, 2.0
"""How much worse than the best a relation may be, for duties from the most to the least important."""
_USUAL_LOSS = 1.3
"""What any enclosure adds to a first-order estimate. Only more than this makes a relation lose its place."""
_POLES = (0.5, 0.8, 0.95, 0.99)


@dataclass
class _Candidate:
    directions: Directions
    weights: Floats
    enclosed: Enclosed | None = None

    @property
    def shape(self) -> Shape:
        return self.directions.relations.window.shape


class Selection:
    """The tests of one group in one cell. `families` gives the plants for a degree and a lag."""

    def __init__(
        self, setting: Setting, faults: tuple[int, ...], families: Callable[[int, int], Family]
    ) -> None:
        self._setting, self._thorough = setting, not faults
        self._shapes = Shapes(setting.family, faults, setting.decoupled, setting.deadlines[1])
        unknowns = setting.family.unknowns
        self._window = cache(
            lambda shape: Window(
                families(degree_for(shape.variables(unknowns)), shape.span * bool(unknowns.signal)), shape
            )
        )
        self._candidates: list[_Candidate] = []
        self.seen = np.zeros(len(unknowns.case.model.faults), dtype=bool)
        """The faults that the chosen tests respond to."""
        costs = []
        for found in self._shapes.windows(thorough=self._thorough):
            relations, shape = Relations(setting, *found), found[0].shape
            for pole in self._poles(shape):
                directions = Directions(relations, pole)
                weights = directions.best(thorough=self._thorough and shape.outputs == self._shapes.outputs)
                if len(weights):
                    self._candidates += [_Candidate(directions, w) for w in weights]
                    costs.append(directions.costs(weights))
        self._costs: Floats = (
            np.nan_to_num(np.concatenate(costs), nan=np.inf, posinf=np.inf) if costs else np.zeros(0)
        )

    def _poles(self, shape: Shape) -> list[float]:
        """A filter with one of the plant's own poles makes the errors of successive readings cancel."""
        if shape.span >= len(shape.lags):
            return (
                [0.0, _rounded(1 - 1 / (2 * shape.span))]
                if shape.lags[1] >= 5 and self._setting.family.gaussian.size.any()
                else [0.0]
            )
        modes = np.linalg.eigvals(self._setting.family.sampled["A"].middle).real
        own = [mode for mode in modes if 0.3 < mode < 1 - 4 * POLE_STEP]
        poles = [0.0]
        for pole in (*own, *_POLES):
            if all(not 0.7 < (1 - pole) / (1 - other) < 1.4 for other in poles):
                poles.append(_rounded(pole))
        return poles

    def tests(self) -> list[Enclosed]:
        """Enclosing is costly, so it is done only to what the estimates choose. It may change the choice."""
        most = _MOST_TESTS if self._thorough else _MOST_FOR_ISOLATION
        for attempt in range(13 if self._candidates else 0):
            if attempt == 12:
                self._costs[[candidate.enclosed is None for candidate in self._candidates]] = np.inf
            chosen = self._cover(most)
            waiting = [index for index in chosen if not self._candidates[index].enclosed]
            if not waiting:
                self.seen |= np.isfinite(self._costs[chosen]).any(axis=(0, 2, 3, 4, 5))
                return [enclosed for index in chosen if (enclosed := self._candidates[index].enclosed)]
            for index in waiting:
                self._enclose(index)
        return []

    def _enclose(self, index: int) -> None:
        candidate = self._candidates[index]
        directions, relations = candidate.directions, candidate.directions.relations
        try:
            weights, window = directions.steered(candidate.weights), self._window(candidate.shape)
            scale = np.abs(weights[0]).max()
            enclosed = enclose(window, weights / scale, relations.how, directions.pole, relations.typical)
        except (Unbounded, np.linalg.LinAlgError):
            self._costs[[other.directions.relations is relations for other in self._candidates]] = np.inf
            return
        actual = directions.costs(candidate.weights[None] / scale, enclosed)[0] / _USUAL_LOSS
        loss = np.nan_to_num(
            np.where(np.isfinite(self._costs[index]), actual / self._costs[index], 1), nan=np.inf
        )
        # Its neighbours in the same window will fare alike.
        alike = [other.directions is directions and not other.enclosed for other in self._candidates]
        self._costs[alike] *= np.maximum(loss, 1)
        candidate.enclosed = enclosed

    def _duties(self) -> tuple[Floats, Floats]:
        """Each candidate's cost for each duty, and the duties' allowances."""
        costs, single = self._costs, self._costs.shape[1] == 1

        shapes = [candidate.shape for candidate in self._candidates]
        unfiltered = np.array([not candidate.directions.pole for candidate in self._candidates])

        def among(allowed: Flags | list[bool], duty: Floats, otherwise: Floats | float = np.inf) -> Floats:
            return np.where(np.reshape(allowed, (-1, 1, 1)), duty, otherwise)

        duties = [(costs[:, :, 1, :, 0, :], _FAIR), (costs[:, :, 0, :2, 0, 1], _ROUGH)]
        if self._thorough:
            usual, certain = costs[:, :, 1, :, 1, :], costs[:, :, 1, ::2, 0, :]
            duties += [(usual, _CLOSE if single else _FAIR), (costs[:, :, 0, :, :, 0], _FAIR)]
            # A filter starts afresh after each lost packet or missing reading.
            duties.append((among(unfiltered, certain[..., 1]), _ROUGH))
            for outputs in self._shapes.subsets():
                readable = [set(shape.outputs) <= set(outputs) for shape in shapes]
                duties.append((among(readable, certain[..., 0]), _ROUGH))
            for ages in self._shapes.packet_patterns():
                exact = unfiltered & np.array([set(shape.lags) <= set(ages) for shape in shapes])
                duties.append(
                    (among(exact, usual[:, :, :2, 0], usual[:, :, :2, 1]), _FAIR if single else _ROUGH)
                )
                # A relative trigger's error grows with the fault, so only packets make one certain.
                held = np.inf if self._setting.relative else certain[..., 1]
                duties.append((among(exact, certain[..., 0], held), _ROUGH))
        columns = [duty.reshape(len(costs), -1) for duty, _ in duties]
        return np.hstack(columns), np.repeat(
            [allowance for _, allowance in duties], [c.shape[1] for c in columns]
        )

    def _cover(self, most: int) -> list[int]:
        """Greedily, with wider allowances until few enough do. Ties go to the enclosed, then the cheap."""
        costs, allowances = self._duties()
        best = costs.min(axis=0)
        fresh = [not candidate.enclosed for candidate in self._candidates]
        lengths = [len(candidate.directions.relations.lags) for candidate in self._candidates]
        while True:
            serves = np.isfinite(costs) & (costs <= best * allowances)
            excess = np.where(serves, costs / best, 0).sum(axis=1) / np.maximum(serves.sum(axis=1), 1)
            chosen: list[int] = []
            while serves.any():
                chosen.append(int(np.lexsort((excess, lengths, fresh, -serves.sum(axis=1)))[0]))
                serves = serves[:, ~serves[chosen[-1]]]
            if len(chosen) <= most or allowances.min() > 1e3:
                return chosen
            allowances = allowances**1.5


def _rounded(pole: float) -> float:
    return round(pole / POLE_STEP) * POLE_STEP
