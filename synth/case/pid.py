"""PID loops: their keys, and the sampled law."""

from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case.schema import Controller, Plant
from synth.case.shapes import refuse_repeats, vector
from synth.errors import InputError, suggestion

GAINS = ("Kp", "Ki", "Kd", "Tf")


def resolved_pid(table: Controller, plant: Plant) -> dict[str, Any]:
    """The keys with one entry for each loop. Unnamed loops take the first outputs and inputs."""
    given = {
        key: getattr(table, key) for key in (*GAINS, "output", "input") if getattr(table, key) is not None
    }
    if not any(np.any(given.get(key, 0)) for key in GAINS[:3]):
        raise InputError('kind "pid" needs a gain', key="controller.Kp", remedy="Give Kp, Ki or Kd.")
    loops = len(table.output or table.input or ()) or max(np.size(value) for value in given.values())
    keys: dict[str, Any] = {}
    for key, known in (("output", plant.outputs or ()), ("input", plant.inputs or ())):
        keys[key] = names = getattr(table, key) or known[:loops]
        for name in names:
            if name not in known:
                remedy = suggestion(name, known)
                raise InputError(f"there is no {key} {name!r}", key=f"controller.{key}", remedy=remedy)
        if len(names) != loops:
            problem, remedy = (
                f"{len(names)} are named for {loops} loops",
                f"Each loop needs an {key} of its own.",
            )
            raise InputError(problem, key=f"controller.{key}", remedy=remedy)
        refuse_repeats(names, f"controller.{key}")
    keys |= {key: vector(given.get(key), loops, f"controller.{key}", "loop") for key in GAINS}
    if (keys["Tf"] < 0).any():
        raise InputError("it is negative", key="controller.Tf", remedy="Give a time constant in seconds.")
    return keys


def pid_loops(table: Controller, plant: Plant) -> list[tuple[int, int]]:
    """The index of each loop's input, and of its output."""
    assert plant.inputs and plant.outputs and table.input and table.output
    return list(
        zip(map(plant.inputs.index, table.input), map(plant.outputs.index, table.output), strict=True)
    )


def pid_matrices(table: Controller, plant: Plant) -> dict[str, Floats]:
    """The law with one reference for each input. An input that no loop drives is its own reference.

    The integral is a forward sum, and the derivative a backward difference through its filter.
    """
    assert plant.dt and plant.inputs and plant.outputs
    dt, p, m = plant.dt, len(plant.outputs), len(plant.inputs)
    Dr, error_from_y = np.eye(m), np.zeros((m, p))
    states = []  # Each has an input, a pole, a gain on the error, and one on what the limits take off.
    for loop, (j, i) in enumerate(pid_loops(table, plant)):
        Kp, Ki, Kd, Tf = (getattr(table, key)[loop] for key in GAINS)
        pole, kick = Tf / (Tf + dt), Kd / (Tf + dt)
        Dr[j, j], error_from_y[j, i] = Kp + kick, -1
        if Ki:
            states.append((j, 1.0, Ki * dt, min(abs(Ki * dt / Kp), 1.0) if Kp else 1.0))
        if Kd:
            states.append((j, pole, -kick * dt / (Tf + dt), 0.0))
    driven, poles, on_error, on_excess = np.reshape(states, (-1, 4)).T
    owner = np.eye(m)[driven.astype(int)]
    Br = on_error[:, None] * owner
    law = {
        "Ac": np.diag(poles),
        "By": Br @ error_from_y,
        "Br": Br,
        "Cc": owner.T,
        "Dy": Dr @ error_from_y,
        "Dr": Dr,
    }
    return law | ({} if table.limits is None else {"Bw": on_excess[:, None] * owner})
