"""How far from its operating point a nonlinear plant can go before a linear detector alarms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from synth.apart import number
from synth.arrays import Floats
from synth.case.loop import reference_names, reference_origin
from synth.case.schema import Scenario
from synth.dead_time import waiting_samples
from synth.designs import Design
from synth.errors import SynthError
from synth.exhibits import Statement
from synth.simulation.runs import Runs, play

_RUNS, _REST, _STEPS = 8, 100, 1000
_DECADES, _BISECTIONS = (-6.0, 2.0), 7
"""The excursions that are tried, as powers of ten of the signal's value at the operating point."""
_MOST_SIGNALS = 4
_TOLERATED = 0.002
"""The share of alarmed samples that is allowed beside twice that at the operating point."""


@dataclass(frozen=True)
class Reach:
    """The most that a signal was moved each way, and the readings that went with that."""

    name: str
    low: float
    high: float
    readings: Floats
    """(2, outputs): the lowest and the highest."""


def is_linearised(design: Design) -> bool:
    return bool(design.case.equations and not getattr(design.parameters, "extension", None))


def quiet_range(design: Design, seed: int) -> Statement:
    found, outputs = reaches(design, seed), design.model.outputs
    text = "None was found. The method kalman follows the nonlinear plant."
    if found:
        moved = "; ".join(f"{each.name} {_span(each.low, each.high)}" for each in found)
        readings = np.vstack([each.readings for each in found]).T
        seen = ", ".join(
            f"{name} {_span(y.min(), y.max())}" for name, y in zip(outputs, readings, strict=True)
        )
        how = "steps, one at a time," if design.model.inputs else "starts"
        text = f"No more alarms than at rest over {_STEPS} samples, for {how} of {moved}. That took {seen}."
    return Statement(label="Quiet range", basis="simulated", text=text)


def reaches(design: Design, seed: int) -> list[Reach]:
    """For steps of each input or reference; or for each state's start, if the plant has no input."""
    case, wait = design.case, _REST + waiting_samples(design.case)
    names, origin = reference_names(case.tables), reference_origin(case.tables)
    equilibrium, anywhere = case.tables.plant.equilibrium, design.settings.starts_anywhere
    assert equilibrium is not None

    def run(inputs: Floats, start: Floats) -> Runs:
        placed = case.replace({"plant.x0": start.tolist()}, keep_operating_point=True) if anywhere else case
        steps = zip(origin.tolist(), inputs.tolist(), strict=True)
        texts = tuple(f"where(k < {wait}, {before!r}, {after!r})" for before, after in steps)
        scenario = Scenario(steps=wait + _STEPS, input=texts or None)
        return play(replace(design, case=placed), scenario, _RUNS, seed, faulty=False)

    at_rest = run(origin, equilibrium)
    centre, allowed = origin if names else equilibrium, 2 * at_rest.trace.alarm.mean() + _TOLERATED
    if allowed > 0.2 or not (names or anywhere):
        return []

    def moved(index: int, distance: float) -> Runs | None:
        values = centre + distance * np.eye(len(centre))[index]
        try:
            runs = run(values, equilibrium) if names else run(origin, values)
        except SynthError:
            return None
        return runs if runs.trace.alarm.mean() <= allowed else None

    found = []
    for index, name in enumerate((names or design.model.states)[:_MOST_SIGNALS]):
        size = abs(centre[index]) or 1.0
        (down, below), (up, above) = (
            _farthest(partial(moved, index), sign * size, at_rest) for sign in (-1, 1)
        )
        y = np.vstack([below.y.mean(axis=0), above.y.mean(axis=0)])
        found.append(Reach(name, centre[index] + down, centre[index] + up, np.array([y.min(0), y.max(0)])))
    return found


def _farthest(quiet_runs: Callable[[float], Runs | None], size: float, at_rest: Runs) -> tuple[float, Runs]:
    (low, high), best = _DECADES, (0.0, at_rest)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if runs := quiet_runs(size * 10**middle):
            low, best = middle, (size * 10**middle, runs)
        else:
            high = middle
    return best


def _span(low: float, high: float) -> str:
    return f"from {number(float(low), 4)} to {number(float(high), 4)}"
