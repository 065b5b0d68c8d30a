"""What a replay notices about the signals themselves, whatever the detector says of them."""

from collections.abc import Iterator, Mapping

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.designs import Design
from synth.logs.recording import Ranges
from synth.logs.wording import listed
from synth.logs.wrapping import Wraps

_ALLOWANCE = 0.1
"""The share of a range by which a signal may overstep it. The extremes of noise grow with a log's length."""
_STAYS = 5
"""Readings in a row beyond that, which tell a move from a spike."""
_FLAT = 50
"""Repeats in a row. Noise that is larger than the resolution gives them with a chance below 1e-20."""
_DETAILED = 3


class _Streak:
    """How many flags in a row have been set, counted on from block to block."""

    def __init__(self) -> None:
        self._length = 0

    def advance(self, flags: Flags) -> Integers:
        places = np.arange(1, len(flags) + 1)
        lengths = places - np.maximum.accumulate(np.where(flags, -self._length, places))
        self._length = int(lengths[-1]) if len(lengths) else self._length
        return np.asarray(lengths, dtype=np.int64)


class _Excursions:
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high, self._streak = low, high, _Streak()
        self.furthest: float | None = None

    def advance(self, column: Floats) -> Flags:
        present, outside = ~np.isnan(column), np.zeros(len(column), dtype=bool)
        beyond = self._beyond(column[present]) > _ALLOWANCE * (self.high - self.low)
        outside[present] = self._streak.advance(beyond) >= _STAYS
        if outside.any():
            values = np.append(column[outside], () if self.furthest is None else self.furthest)
            self.furthest = float(values[self._beyond(values).argmax()])
        return outside

    def __str__(self) -> str:
        return f"reached {self.furthest:.4g} (seen: {self.low:.4g} to {self.high:.4g})"

    def _beyond(self, values: Floats) -> Floats:
        return np.maximum(self.low - values, values - self.high)


class _FlatLine:
    def __init__(self, deviation: float, rest: float) -> None:
        self.deviation, self._streak, self._last, self._resolution = deviation, _Streak(), np.nan, np.inf
        self.longest, self._suspicious = 0, max(_FLAT, rest)

    def advance(self, column: Floats) -> None:
        readings = np.append(self._last, column[~np.isnan(column)])
        self._last, steps = readings[-1], np.abs(np.diff(readings))
        self._resolution = steps[steps > 0].min(initial=self._resolution)
        self.longest = int(self._streak.advance(steps == 0).max(initial=self.longest))

    @property
    def stuck(self) -> bool:
        """A sensor whose steps are coarser than its noise may well rest on one value."""
        return self.longest >= self._suspicious and not self.deviation < self._resolution < np.inf


class Lookout:
    """Watches for signals that leave the range of the healthy logs, and for readings without their noise."""

    def __init__(self, design: Design) -> None:
        model = design.model
        ranges: Ranges = (design.calibration or {}).get("ranges") or getattr(design.settings, "ranges", {})
        self._outputs, self._ranges = model.outputs, {name: _Excursions(*ranges[name]) for name in ranges}
        # A sensor that saturates or has a dead zone rests on one value by its nature.
        noise = () if design.case.tables.sensor else zip(model.outputs, np.diag(model.R), strict=True)
        # A cross-check knows from the healthy log how long each reading may rest.
        rests = {
            name: each.repeats or np.inf for name, each in getattr(design.settings, "sensors", {}).items()
        }
        self._lines = {
            name: _FlatLine(np.sqrt(variance), rests.get(name, 0)) for name, variance in noise if variance > 0
        }
        self._told: set[str] = set()
        self._wraps = Wraps(design.case)
        unchecked = design.settings.method != "cross-check"
        self._stuck_remedy = ' For an alarm on that, calibrate with method = "cross-check".' * unchecked

    def advance(self, values: Mapping[str, Floats]) -> Flags | None:
        """The steps at which some signal is out of its range; None if the design knows no ranges."""
        self._wraps.advance(values)
        for name in self._lines.keys() & values.keys():
            self._lines[name].advance(values[name])
        outside = [watch.advance(values[name]) for name, watch in self._ranges.items() if name in values]
        return np.asarray(np.any(outside, axis=0)) if outside else None

    def news(self) -> list[str]:
        """What has happened for the first time since the last call, for someone who watches a stream."""
        events = [f"{name!r} has left the range that the calibration saw." for name in self._left()]
        events += [f"{name!r} looks stuck." for name, line in self._lines.items() if line.stuck]
        fresh = [event for event in events if event not in self._told]
        self._told.update(fresh)
        return fresh

    def warnings(self) -> Iterator[str]:
        yield from self._wraps.warnings()
        for name, line in self._lines.items():
            if line.stuck:
                yield (
                    f"The sensor {name!r} looks stuck: it repeats one value {line.longest:,} times in a row, "
                    f"although its noise has a deviation of {line.deviation:.2g}.{self._stuck_remedy}"
                )
        if left := self._left():
            yield self._range_warning(left)

    def _left(self) -> dict[str, _Excursions]:
        return {name: watch for name, watch in self._ranges.items() if watch.furthest is not None}

    def _range_warning(self, left: dict[str, _Excursions]) -> str:
        inputs = [name for name in left if name not in self._outputs]
        names = [*inputs, *(name for name in left if name in self._outputs)]
        details = [f"{name!r} {left[name]}" for name in names[:_DETAILED]]
        details += [f"also {listed(names[_DETAILED:])}"] * (len(names) > _DETAILED)
        cause = (
            "An input is among them, so this may be a new operating point."
            if inputs
            else "No input did: this is a fault, or a state that the healthy logs did not reach."
        )
        return (
            f"Signals left the range that the calibration saw: {'; '.join(details)}. {cause} "
            "The false-alarm rate is not known there. If the plant was healthy, calibrate with this log too."
        )
