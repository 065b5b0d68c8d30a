"""The matrices of a plant that is written as equations, at its equilibrium."""

from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case.equations import Equations, equations_of
from synth.case.equilibrium import Search
from synth.case.schema import UNKNOWN_INPUTS, CaseFile
from synth.case.shapes import vector
from synth.errors import InputError


def linearised(case: CaseFile) -> dict[str, Any]:
    """The matrices and the operating point, by their dotted keys."""
    plant, equations = case.plant, equations_of(case)
    assert plant.equations is not None and plant.measurements is not None
    for table in ("uncertainty", "sensor"):
        if getattr(case, table):
            remedy = "Write the effect into the equations and measurements."
            raise InputError("this table is for a linear plant", key=table, remedy=remedy)
    n, m, disturbances, _ = equations.counts
    v = np.zeros(len(equations.variables))
    v[:n], v[n : n + m] = vector(plant.x0, n, "plant.x0", "state"), vector(plant.u0, m, "plant.u0", "input")
    v[:n] = _equilibrium(equations, v, case)
    state_rows = equations.linearised(equations.rate_slopes, v)[1]
    y0, output_rows = equations.linearised(equations.reading_slopes, v)
    _require_finite(equations, v, np.vstack([state_rows, output_rows]), "the equilibrium")
    values: dict[str, Any] = {
        "plant.y0": y0,
        "plant.equilibrium": v[:n],
        "plant.states": equations.variables[:n],
    }
    values |= {"plant.outputs": plant.outputs or tuple(plant.measurements)}
    values |= {"plant.x0": v[:n] if plant.x0 is None else plant.x0}
    columns = np.cumsum([n, m, disturbances])
    for rows, (square, symbol) in ((state_rows, "AB"), (output_rows, "CD")):
        keys = [f"plant.{square}", *(f"{table}.{symbol}" for table in ("plant", *UNKNOWN_INPUTS))]
        values |= dict(zip(keys, np.split(rows + 0.0, columns, axis=1), strict=True))
    for table, count in zip(UNKNOWN_INPUTS, equations.counts[2:], strict=True):
        if getattr(case, table) and not count:
            remedy = "List them here, and write each into the equations."
            raise InputError("with equations this key is required", key=f"{table}.names", remedy=remedy)
    return values


def _equilibrium(equations: Equations, v: Floats, case: CaseFile) -> Floats:
    n, discrete = equations.counts[0], case.plant.time == "discrete"

    def drift(x: Floats) -> tuple[Floats, Floats]:
        rates, slopes = equations.linearised(equations.rate_slopes, np.concatenate([x, v[n:]]))
        return rates - discrete * x, slopes[:, :n] - discrete * np.eye(n)

    _require_finite(equations, v, drift(v[:n])[1], "the guess")
    found = Search(drift, v[:n].copy()).equilibrium(controlled=bool(case.controller))
    if found is None:
        start, slopes = drift(v[:n])
        problem, key = "there is no equilibrium near this guess", "plant.x0"
        remedy = "Give a better guess, or a plant.u0 at which the plant can rest."
        for state in np.flatnonzero((start != 0) & ~slopes.any(axis=1))[:1]:
            problem += f": {equations.variables[state]} keeps changing"
            remedy = "Give a plant.u0 at which it rests, and drive the plant with scenario.input."
        if "time" not in case.plant.model_fields_set:
            remedy += ' If the equations are derivatives, set plant.time = "continuous".'
        raise InputError(problem, key=key, remedy=remedy)
    return found


def _require_finite(equations: Equations, v: Floats, slopes: Floats, place: str) -> None:
    remedy = "Choose a plant.x0 and a plant.u0 in the range in which the plant works."
    if undefined := equations.undefined(equations.values(v)):
        raise InputError(f"{undefined[1]}, which is {place}", key=undefined[0], remedy=remedy)
    for row, column in np.argwhere(~np.isfinite(slopes))[:1]:
        problem = (
            f"its slope is not finite at {equations.variables[column]} = {v[column]:.4g}, which is {place}"
        )
        raise InputError(problem, key=list(equations.texts)[row], remedy=remedy)
