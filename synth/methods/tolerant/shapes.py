"""The windows that are worth searching for relations."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, product

import numpy as np

from synth.methods.tolerant.family import Family
from synth.methods.tolerant.window import Elimination, Shape, Window, states_behind
from synth.numerics.taylor import Unbounded

MOST_VARIABLES = 24
LONGEST_SPAN = 200
_SPACINGS = (2, 5, 10, 20, 50, 100)
_OPTIONAL_VARIABLES = 14
_MOST_PATTERNS, _USUAL_GAP = 16, 6
_FORGOTTEN = 0.05

Found = tuple[Window, Elimination | None]


class Shapes:
    """For one set of faults and disturbances to ignore. Only windows that must are longer than `longest`."""

    def __init__(
        self, family: Family, faults: tuple[int, ...], decoupled: tuple[int, ...], longest: int
    ) -> None:
        self._family, self._longest = family, min(longest, LONGEST_SPAN)
        entries = np.hstack([family.written["Df"].size[:, faults], family.written["Dd"].size[:, decoupled]])
        # Nobody has said whether an uncertain gain also scales what is to be ignored.
        doubtful = entries.any(axis=1) & (family.gain.error[: len(entries)] > 0)
        self.outputs = tuple(np.flatnonzero(~doubtful).tolist())
        self._whole = Shape((0,), self.outputs, faults, decoupled)
        self._shortest = self._shortest_on(self.outputs)

    def _tried(self, shape: Shape) -> Found | None:
        if shape.outputs and shape.variables(self._family.unknowns) <= MOST_VARIABLES:
            window = Window(self._family, shape)
            with suppress(Unbounded):
                return window, None if shape.characteristic else window.elimination()
        return None

    def _shortest_on(self, outputs: tuple[int, ...]) -> Shape | None:
        """One sample more than it takes to determine the state, or the characteristic polynomial's length."""
        shape, family = replace(self._whole, outputs=outputs), self._family
        if len(outputs) == 1 and not (shape.faults or shape.disturbances or family.unknowns.own):
            order = len(states_behind(family, outputs[0]))
            return replace(shape, lags=tuple(range(order + 1)), characteristic=bool(order))
        determined = False
        for count in range(1, family.sampled["A"].shape[0] + 3):
            found = self._tried(shape := replace(shape, lags=tuple(range(count))))
            if determined and found and _has_relations(found):
                return shape
            determined = bool(found)
        return None

    def packet_patterns(self) -> list[tuple[int, ...]]:
        """The ages that the last packets can have, or else a few even spacings."""
        trigger = self._family.unknowns.case.tables.trigger
        if trigger.delta is None or not self._shortest:
            return []
        gaps, longest = self._shortest.span, trigger.max_interval or _USUAL_GAP
        if longest**gaps <= _MOST_PATTERNS:
            return [(0, *accumulate(pattern)) for pattern in product(range(1, longest + 1), repeat=gaps)]
        spacings = sorted({*range(1, min(longest, _USUAL_GAP // gaps + 1) + 1), longest})
        return [tuple(range(0, gaps * spacing + 1, spacing)) for spacing in spacings]

    def subsets(self) -> list[tuple[int, ...]]:
        """The outputs that are left when one is missing, and when all but one are."""
        others = [tuple(i for i in self.outputs if i != missing) for missing in self.outputs]
        return [
            kept
            for kept in dict.fromkeys([*others, *((i,) for i in self.outputs)])
            if 0 < len(kept) < len(self.outputs)
        ]

    def windows(self, *, thorough: bool) -> Iterator[Found]:
        """If `thorough`, also those for missing readings and for the packets' spacings."""
        shortest = [self._shortest, *map(self._shortest_on, self.subsets() if thorough else ())]
        shapes = [replace(self._whole, lags=(0,)), *filter(None, shortest)]
        optional = [wider for shape in filter(None, shortest) for wider in self._spread(shape)]
        if thorough and self._shortest:
            optional += [
                replace(
                    self._shortest, lags=lags, characteristic=self._shortest.characteristic and _even(lags)
                )
                for lags in self.packet_patterns()
            ]
        unknowns = self._family.unknowns
        shapes += [
            shape
            for shape in optional
            if shape.span <= self._longest
            and (not unknowns.own or shape.variables(unknowns) <= _OPTIONAL_VARIABLES)
        ]
        for found in map(self._tried, dict.fromkeys(shapes)):
            if found and _has_relations(found):
                yield found

    def _spread(self, shape: Shape) -> Iterator[Shape]:
        """Readings further apart make noise matter less, until the plant has forgotten the older ones."""
        slowest = np.abs(np.linalg.eigvals(self._family.sampled["A"].middle)).max()
        for spacing in _SPACINGS:
            yield replace(shape, lags=tuple(lag * spacing for lag in shape.lags))
            if not _FORGOTTEN < slowest**spacing < 1 / _FORGOTTEN:
                return


def _has_relations(found: Found) -> bool:
    return found[1] is None or bool(len(found[1].free))


def _even(lags: tuple[int, ...]) -> bool:
    return len(set(np.diff(lags))) == 1
