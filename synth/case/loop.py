"""[controller]: its keys checked, and which signals go into the loop and into the detector."""

from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case.pid import GAINS, pid_loops, resolved_pid
from synth.case.schema import CaseFile, Controller, Plant
from synth.case.shapes import refuse_foreign, shaped, weight
from synth.errors import InputError

_KEYS = {
    "state-feedback": ("K",),
    "output-feedback": ("K",),
    "state-space": ("A", "B", "C", "D"),
    "lqr": ("Q", "R"),
    "lqg": ("Q", "R"),
    "pid": (*GAINS, "output", "input"),
}


def watches_applied(case: CaseFile) -> bool:
    """Whether the detector is designed for the plant alone, and is given what the controller applies.

    A linear loop of the released kinds is watched from its reference unless the case says otherwise,
    because that is what programs, logs and firmware written for it pass.
    """
    if not (table := case.controller):
        return False
    beyond_a_linear_loop = {
        "controller.limits": table.limits is not None,
        "[tolerances]": case.tolerances is not None,
        "plant.period": bool(case.plant.period),
        "plant.equations": case.plant.equations is not None,
        "a dead time": case.plant.taps is not None or bool(np.any(case.plant.input_delay)),
    }
    cause = next((name for name, used in beyond_a_linear_loop.items() if used), None)
    if cause and table.detector_input == "reference":
        problem = f"with {cause}, the reference does not tell what the plant is given"
        remedy = "Remove this key, and give the detector the applied input."
        raise InputError(problem, key="controller.detector_input", remedy=remedy)
    return table.detector_input == "applied" if table.detector_input else bool(cause or table.kind == "pid")


def reference_names(case: CaseFile) -> tuple[str, ...]:
    """What a scenario's `input` sets: the inputs themselves in an open loop, and else the references."""
    table, plant = case.controller, case.plant
    inputs, outputs = plant.inputs or (), plant.outputs or ()
    if not table:
        return inputs
    if table.kind == "state-space":
        return tuple(f"{name}_reference" for name in outputs)
    if table.kind == "pid":
        followed = dict(pid_loops(table, plant))
        return tuple(
            f"{outputs[followed[j]]}_reference" if j in followed else name for j, name in enumerate(inputs)
        )
    # A signal of the input's name supplies the reference, and so keeps naming it.
    return tuple(name if name in case.signals else f"{name}_reference" for name in inputs)


def reference_origin(case: CaseFile) -> Floats:
    """The references at the operating point."""
    table, plant = case.controller, case.plant
    assert plant.u0 is not None and plant.y0 is not None
    origin = plant.u0.copy()
    if table and table.kind == "pid":
        for j, i in pid_loops(table, plant):
            origin[j] = plant.y0[i]
    return plant.y0 if table and table.kind == "state-space" and watches_applied(case) else origin


def offsets_the_reference(case: CaseFile) -> bool:
    """Whether `plant.u0` has an entry for each output's reference, and none for the plant's inputs."""
    return bool(case.controller and case.controller.kind == "state-space" and not watches_applied(case))


def input_origin(case: CaseFile) -> Floats:
    """The plant's own inputs at the operating point."""
    assert case.plant.u0 is not None and case.plant.inputs is not None
    return np.zeros(len(case.plant.inputs)) if offsets_the_reference(case) else case.plant.u0


def resolved_controller(case: CaseFile, plant: Plant) -> Controller:
    """The table with every matrix at its full size, for the resolved `plant`."""
    table = case.controller
    assert table and plant.D is not None
    refuse_foreign(
        table, "controller", {key for keys in _KEYS.values() for key in keys} - {*_KEYS[table.kind]}
    )
    if plant.D.shape[1] == 0:
        raise InputError("the plant has no input to control", key="controller", remedy="Give plant.B.")
    sizes = len(plant.A), len(plant.C), len(plant.inputs or ())
    keys = resolved_pid(table, plant) if table.kind == "pid" else _matrices(table, *sizes)
    if table.limits is not None:
        keys["limits"] = _limits(table.limits, plant)
    return table.model_copy(update=keys | ({"detector_input": "applied"} if watches_applied(case) else {}))


def _matrices(table: Controller, n: int, p: int, m: int) -> dict[str, Any]:
    if table.kind in ("lqr", "lqg"):
        Q, R = (np.array(1.0) if value is None else value for value in (table.Q, table.R))
        R = weight(R, m, "controller.R", "input", definite=True)
        return {"Q": weight(Q, n, "controller.Q", "state"), "R": R}
    if table.kind == "state-space":
        order = len(np.atleast_2d(table.A)) if table.A is not None and table.A.size else 0
        return {
            "A": shaped(table.A, order, order, "controller.A", "square"),
            "B": shaped(table.B, order, p, "controller.B", "controller states x outputs"),
            "C": shaped(table.C, m, order, "controller.C", "inputs x controller states"),
            "D": shaped(table.D, m, p, "controller.D", "inputs x outputs"),
        }
    if table.K is None:
        raise InputError(f'kind "{table.kind}" needs this key', key="controller.K", remedy="Add the gain.")
    columns, what = (n, "states") if table.kind == "state-feedback" else (p, "outputs")
    return {"K": shaped(table.K, m, columns, "controller.K", f"inputs x {what}")}


def _limits(given: Floats, plant: Plant) -> Floats:
    assert plant.inputs and plant.u0 is not None
    key, m = "controller.limits", len(plant.inputs)
    if given.shape not in ((2,), (1, 2), (m, 2)):
        remedy = "Give the lowest and the highest input, as in [-24, 24], or one such row for each input."
        raise InputError("these are not pairs of limits", key=key, remedy=remedy)
    limits = np.broadcast_to(given, (m, 2)).copy()
    for name, (low, high), u0 in zip(plant.inputs, limits, plant.u0, strict=True):
        if low >= high:
            raise InputError(f"{low:g} is not below {high:g}", key=key, remedy="Give the lowest input first.")
        if not low <= u0 <= high:
            problem = f"they leave out the operating point, where {name} is {u0:g}"
            raise InputError(
                problem, key=key, remedy="Give absolute values, and the operating point in plant.u0."
            )
    return limits
