"""The stored tests, and the arithmetic of the runtime that evaluates them.

For a window phi, and with every product filtered by 1 / (1 - pole / z), a test alarms if

    |centre . phi| > HEADROOM (level + sum of |generators . phi| + box . |phi| + transmission . eb + ...)

After n samples in the filter, level = min(first (1 + ... + pole^(n-1)), steady (1 + pole^n)).
With an input lag, phi holds the middle of each input's recent values, and `lagging` weighs half their range.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...reading import Part
from .box import Box
from .forms import Floats

OPERATION, SLOWER, HEADROOM = 2.0**-23, 2.0**-20, 1 + 2.0**-11
"""A float32 operation's relative error, what a sum of bounds adds to its pole, and the last factor."""
_LONGEST_SPAN = 1000


def _floats(table: Part, key: str, size: int | None = None) -> Floats:
    return np.asarray(table.vector(key, size).floats()[:, 0])


def _indices(table: Part, key: str, values: Any, count: int) -> list[int]:
    if not isinstance(values, list | tuple) or not all(type(i) is int and 0 <= i < count for i in values):
        raise table.malformed(key, f"must hold whole numbers from 0 to {count - 1}")
    return list(values)


@dataclass(frozen=True)
class Test:
    lags: NDArray[np.intp]
    channels: NDArray[np.intp]
    centre: Floats
    slope: Floats
    generators: Floats
    box: Floats
    lagging: Floats
    transmission: Floats
    pole: float
    first: float
    steady: float
    group: int
    cell: int
    hints: Part

    @property
    def span(self) -> int:
        return len(self.transmission) - 1

    @property
    def reach(self) -> Floats:
        return np.asarray(np.abs([self.centre, self.slope, *self.generators]).sum(axis=0) + self.box)


class Tests:
    def __init__(self, design: Mapping[str, Any], box: Box) -> None:
        self.table = table = Part(design)["parameters"]["relations"]
        faults, disturbances = (
            box.case[key].matrix("B").shape[1] if key in box.case else 0 for key in ("fault", "disturbance")
        )
        self.ignored = [_indices(table, "ignored", row, faults) for row in table.content["ignored"]]
        self.decoupled = _indices(table, "decoupled", table.content["decoupled"], disturbances)
        self.edges = _floats(table, "edges").tolist()
        self.cells: list[tuple[float, float] | None] = [*pairwise(self.edges)] or [None]
        self.relative, self.absolute, self.quantile = (
            float(table.number(key)) for key in ("relative", "absolute", "quantile")
        )
        self.input_lag, self.varies = table.integer("input_lag"), table.content["varies"] is True
        self.signals = np.abs(
            np.append(_floats(table["signals"], "outputs", box.p), _floats(table["signals"], "inputs", box.m))
        )
        self.changes = np.abs(_floats(table["signals"], "changes", box.p))
        stored, hints = table.parts("tests"), Part(design)["certificates"].parts("relations")
        if not stored or len(stored) != len(hints):
            raise table.malformed("tests", "must be as many as certificates.relations, and at least one")
        self.all = [self._test(*pair, box) for pair in zip(stored, hints, strict=True)]

    def _test(self, part: Part, hints: Part, box: Box) -> Test:
        transmission = _floats(part, "transmission")
        lags = _indices(part, "lags", part.content["lags"], min(len(transmission), _LONGEST_SPAN))
        channels = _indices(part, "channels", part.content["channels"], box.p + box.m)
        if (
            len(set(zip(lags, channels, strict=True))) < len(lags)
            or min(channels) >= box.p
            or len(transmission) > _LONGEST_SPAN
        ):
            raise part.malformed("lags", "must name distinct signals, with a reading among them")
        centre, slope, radius = (_floats(part, key, len(lags)) for key in ("centre", "slope", "box"))
        pole, first, steady = (float(part.number(key)) for key in ("pole", "first", "steady"))
        if not 0 <= pole < 1 or (pole * 2**12) % 1:
            raise part.malformed("pole", "must be a multiple of 2^-12 in [0, 1)")
        generators = part.matrix("generators", None, len(lags)).floats()
        group, cell = (
            part.integer("group", 0, len(self.ignored) - 1),
            part.integer("cell", 0, len(self.cells) - 1),
        )
        return Test(
            np.array(lags),
            np.array(channels),
            centre,
            slope,
            generators,
            radius,
            _floats(part, "lagging", len(lags)) if self.input_lag else np.zeros(len(lags)),
            transmission,
            pole,
            first,
            steady,
            group,
            cell,
            hints,
        )
