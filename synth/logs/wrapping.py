"""Noticing an output that wraps although the case gives it no period."""

from collections.abc import Iterator, Mapping

import numpy as np

from synth.arrays import Floats
from synth.case import Case

_USUAL = {'"2*pi"': 2 * np.pi, "360": 360.0} | {str(2**bits): 2.0**bits for bits in range(8, 33)}
"""Radians, degrees, and the counts of an encoder."""
_SLACK = 0.1
"""The share of a period by which the readings may fall short of its ends, or overstep them."""


class _Output:
    """An angle leaps from one end of its period to the other, and comes back in short steps."""

    def __init__(self) -> None:
        self._last, self._low, self._high = np.nan, np.inf, -np.inf
        self._counts = np.zeros((len(_USUAL), 3))
        """For each period: the steps of middling length, the leaps, and the readings at a quarter turn."""

    def advance(self, column: Floats) -> None:
        present = column[~np.isnan(column)]
        if not len(present):
            return
        steps = np.abs(np.diff(present, prepend=self._last))
        self._last = present[-1]
        self._low, self._high = min(self._low, present.min()), max(self._high, present.max())
        for counts, period in zip(self._counts, _USUAL.values(), strict=True):
            if self._high - self._low < 2 * period < 32 * max(self._high, -self._low):
                leaps, quarters = (
                    (steps > 0.75 * period).sum(),
                    np.abs(np.abs(present) / period - 0.25) < _SLACK,
                )
                counts += (steps > 0.25 * period).sum() - leaps, leaps, quarters.sum()

    def period(self) -> str | None:
        """A switch leaps too, but is never in between."""
        for (text, period), (middling, leaps, between) in zip(_USUAL.items(), self._counts, strict=True):
            ends = np.array([self._low, self._high]) / period
            fills = any(np.abs(ends - [low, low + 1]).max() < _SLACK for low in (0, -0.5))
            if fills and leaps > 10 * middling and between:
                return text
        return None


class Wraps:
    """Fed a log block by block."""

    def __init__(self, case: Case) -> None:
        stated = case.tables.plant.period or {}
        self._outputs = {name: _Output() for name in case.model.outputs if name not in stated}

    def advance(self, values: Mapping[str, Floats]) -> "Wraps":
        for name in self._outputs.keys() & values.keys():
            self._outputs[name].advance(values[name])
        return self

    def warnings(self) -> Iterator[str]:
        for name, output in self._outputs.items():
            if period := output.period():
                yield (
                    f"The output {name!r} seems to wrap. Its leaps raise false alarms, or pass for noise and "
                    f'hide faults. Add period = {{ "{name}" = {period} }} to [plant].'
                )
