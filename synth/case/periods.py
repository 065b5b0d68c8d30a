"""`plant.period`: outputs that wrap."""

import numpy as np
from scipy.linalg import null_space

from synth.arrays import Floats
from synth.case.schema import CaseFile, Plant
from synth.errors import InputError, suggestion


def periods_of(plant: Plant) -> Floats:
    """One for each output, zero where it does not wrap."""
    return np.array([(plant.period or {}).get(name, 0.0) for name in plant.outputs or ()])


def wrapped(plant: Plant, y: Floats) -> Floats:
    """The readings as the sensors give them, within half a period of zero."""
    if not plant.period:
        return y
    periods = periods_of(plant)
    return np.asarray(y - periods * np.round(y / np.where(periods > 0, periods, np.inf)))


def unless_wrapping(case: CaseFile, sizes: Floats) -> Floats:
    """The faults' sizes, or inf where one moves an output by half its period and so passes for a smaller."""
    if not (case.plant.period and case.fault):
        return sizes
    assert case.fault.D is not None
    periods = periods_of(case.plant)
    turns = np.abs(case.fault.D[periods > 0] / periods[periods > 0, None]).max(axis=0)
    return np.where(turns * np.nan_to_num(sizes, posinf=0) < 0.5, sizes, np.inf)


def check_periods(case: CaseFile) -> None:
    """A detector cannot know how many turns came before its start, so the model must not care."""
    plant = case.plant
    if not plant.period:
        return
    outputs = plant.outputs or ()
    for name in sorted(plant.period.keys() - {*outputs}):
        raise InputError(f"there is no output {name!r}", key="plant.period", remedy=suggestion(name, outputs))
    if case.sensor:
        raise InputError(
            "an output cannot both wrap and saturate", key="plant.period", remedy="Remove [sensor]."
        )
    if case.detector and not case.detector.starts_anywhere:
        remedy = 'Use the recommended variant, with start = "anywhere".'
        raise InputError(
            "a detector that trusts x0 cannot follow an output that wraps", key="plant.period", remedy=remedy
        )
    rests = null_space(_unit_rows(plant.A - np.eye(len(plant.A)) * (plant.time == "discrete")), rcond=1e-12)
    seen = _unit_rows(plant.C) @ rests
    seen[np.abs(seen) < 1e-10] = 0
    for name in plant.period:
        others = np.delete(seen, outputs.index(name), axis=0)
        rank = np.linalg.matrix_rank(seen, 1e-10) if seen.size else 0
        if seen[outputs.index(name)].any() and others.size and np.linalg.matrix_rank(others, 1e-10) == rank:
            problem = f"other outputs also show how many turns {name} has made"
            remedy = "Count the turns of all of them before the detector, and remove this key."
            raise InputError(problem, key="plant.period", remedy=remedy)


def _unit_rows(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.asarray(matrix / np.where(lengths > 0, lengths, 1))
