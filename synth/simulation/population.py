"""The healthy plants within [tolerances], of which each run gets one.

A plant's place in the box has one coordinate from -1 to 1 for each of `dimensions`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Case
from synth.case.schema import Scenario

_VALUES_PER_BLOCK = 8
"""How many values a `varying` parameter jumps between in one block. Each costs a matrix exponential."""
_SPELL = 25
"""Spells of so many samples with a jump at each alternate with calm ones, in which the plant can settle."""


def dimensions(case: Case) -> dict[str, tuple[float, float]]:
    """The range of each thing that differs between plants, by its key in [tolerances]."""
    if not (box := case.box):
        return {}
    plant = case.tables.plant
    ranges = {f"parameters.{name}": ends for name, ends in box.parameters.items()}
    for key, names in (("sensor_gain", plant.outputs), ("input_gain", plant.inputs)):
        for name, (low, high) in zip(names or (), getattr(box, key), strict=True):
            ranges[f"{key}.{name}"] = (low, high)
    ranges["input_lag"] = (0, box.input_lag)
    return {key: (float(low), float(high)) for key, (low, high) in ranges.items() if low < high}


def corners(case: Case, most: int, random: np.random.Generator) -> Floats:
    """The places of all corners, or of `most` random ones where there are more."""
    count = len(dimensions(case))
    if 2**count <= most:
        return np.array(list(product((-1.0, 1.0), repeat=count)))
    return random.choice([-1.0, 1.0], (most, count))


@dataclass(frozen=True)
class Population:
    """One row for each run."""

    parameters: Mapping[str, Floats]
    """(runs, 1), for those that have a tolerance."""
    varying: Mapping[str, tuple[float, float]]
    at_corners: bool
    sensor_gain: Floats
    input_gain: Floats
    lag: Integers

    def parameters_over(self, steps: int, random: np.random.Generator) -> dict[str, Floats]:
        """Those of a block. At least half of a varying parameter's values are its extremes."""
        values, runs = dict(self.parameters), len(self.lag)
        if self.varying:
            calm = np.arange(steps) // _SPELL % 2 == 1
            jumps = ~calm | (random.random(steps) < 2 / _SPELL)
            which = random.integers(_VALUES_PER_BLOCK, size=steps + 1)[np.cumsum(jumps)]
            for name, (low, high) in self.varying.items():
                share = random.random((runs, _VALUES_PER_BLOCK))
                extreme = slice(None, None, 1 if self.at_corners else 2)
                share[:, extreme] = share[:, extreme].round()
                values[name] = (low + share * (high - low))[:, which]
        return values


def population(
    case: Case, scenario: Scenario, runs: int, random: np.random.Generator, at: Floats | None = None
) -> Population:
    """The plants at the given places, or as the scenario asks. A parameter that it sets is not drawn."""
    ranges = {} if scenario.plants == "nominal" and at is None else dimensions(case)
    at_corners = scenario.plants == "corners" if at is None else bool((np.abs(at) == 1).all())
    if at is None and at_corners and ranges:
        at = np.resize(random.permutation(corners(case, runs, random)), (runs, len(ranges)))
    elif at is None:
        at = random.uniform(-1, 1, (runs, len(ranges)))
    values = {key: np.interp(at[:, i], (-1, 1), ends) for i, (key, ends) in enumerate(ranges.items())}

    def gains(key: str, names: tuple[str, ...] | None) -> Floats:
        columns = [values.get(f"{key}.{name}", np.ones(runs)) for name in names or ()]
        return np.ascontiguousarray(np.reshape(columns, (len(columns), runs)).T)

    tables = case.tables
    pinned = scenario.parameters.keys() - scenario.changes.keys()
    drawn = [name for name in tables.parameters if f"parameters.{name}" in ranges and name not in pinned]
    longest = ranges.get("input_lag", (0, 0))[1]
    lag = np.minimum(values.get("input_lag", np.zeros(runs)) * (longest + 1) / max(longest, 1), longest)
    return Population(
        parameters={name: values[f"parameters.{name}"][:, None] for name in drawn},
        varying={
            name: ranges[f"parameters.{name}"] for name in drawn if case.box and name in case.box.varying
        },
        at_corners=at_corners,
        sensor_gain=gains("sensor_gain", tables.plant.outputs),
        input_gain=gains("input_gain", tables.plant.inputs),
        lag=lag.astype(np.int64),
    )
