"""Checks that span keys, and defaults that depend on the plant's size."""

from typing import Any, TypeVar

import numpy as np

from synth.arrays import Floats
from synth.case.fields import Table
from synth.case.loop import offsets_the_reference, resolved_controller
from synth.case.schema import (
    MAX_STATES,
    CaseFile,
    Disturbance,
    Fault,
    Noise,
    Plant,
    Sensor,
    Trigger,
    Uncertainty,
)
from synth.case.shapes import named, refuse_foreign, shaped, vector, weight
from synth.errors import InputError

AnyTable = TypeVar("AnyTable", bound=Table)

_TRIGGER_KEYS = {
    "periodic": (),
    "relative": ("delta", "omega"),
    "send-on-delta": ("delta", "omega"),
    "innovation": ("theta",),
    "alarm": (),
}
_ALARM_HEARTBEAT = 100


def resolve(case: CaseFile) -> CaseFile:
    """The same case with every matrix at its full size."""
    plant = _plant(case.plant, offsets_the_reference(case))
    assert plant.B is not None
    (p, n), m = plant.C.shape, plant.B.shape[1]
    if case.uncertainty and (plant.time == "continuous" or case.controller):
        problem = "stochastic uncertainty needs a discrete plant with no [controller]"
        raise InputError(
            problem, key="uncertainty", remedy="Give the sampled, closed-loop matrices in [plant]."
        )
    if case.sensor and case.controller:
        problem = "a nonlinear sensor inside a closed loop is not modelled"
        raise InputError(
            problem, key="sensor", remedy="Remove [controller] and treat its output as the input."
        )
    return _with(
        case,
        plant=plant,
        disturbance=case.disturbance and _disturbance(case.disturbance, n, p),
        noise=case.noise and _noise(case.noise, n, p),
        uncertainty=case.uncertainty and _uncertainty(case.uncertainty, n, m, p),
        sensor=case.sensor and _sensor(case.sensor, p),
        fault=case.fault and _fault(case.fault, n, p),
        controller=case.controller and resolved_controller(case, plant),
        trigger=_trigger(case.trigger, p),
    )


def _with(table: AnyTable, **values: Any) -> AnyTable:
    return table.model_copy(update=values)


def _entry_pair(
    B: Floats | None, D: Floats | None, n: int, p: int, table: str, what: str
) -> dict[str, Floats]:
    """The B and D through which some signals enter; whichever is given sets their number."""
    if B is None or B.size == 0 or (B.ndim == 0 and B == 0 and D is not None):
        D = shaped(
            None if D is not None and D.ndim == 0 and D == 0 else D,
            p,
            None,
            f"{table}.D",
            f"outputs x {what}",
        )
        return {"B": np.zeros((n, D.shape[1])), "D": D}
    B = shaped(B, n, None, f"{table}.B", f"states x {what}")
    return {"B": B, "D": shaped(D, p, B.shape[1], f"{table}.D", f"outputs x {what}")}


def _peaks(value: Floats | None, size: int, key: str, each: str, default: float) -> Floats:
    peaks = vector(value, size, key, each, default)
    if (peaks < 0).any():
        raise InputError(f"{peaks.min():g} is negative", key=key, remedy="Give the largest magnitude.")
    return peaks


def _plant(plant: Plant, u0_per_output: bool) -> Plant:
    n = len(np.atleast_2d(plant.A))
    if plant.A.size == 0 or plant.C.size == 0:
        key = "plant.C" if plant.A.size else "plant.A"
        raise InputError("the matrix is empty", key=key, remedy="A plant needs a state and an output.")
    if n > MAX_STATES:
        problem = f"{n} states are over the limit of {MAX_STATES}"
        raise InputError(problem, key="plant.A", remedy="Reduce the model's order first.")
    if plant.dt is None and plant.time == "continuous":
        raise InputError(
            "a continuous plant needs a sample time", key="plant.dt", remedy="Give it in seconds."
        )
    A = shaped(plant.A, n, n, "plant.A", "states x states")
    C = shaped(plant.C, None, n, "plant.C", "outputs x states")
    p = len(C)
    entry = _entry_pair(plant.B, plant.D, n, p, "plant", "inputs")
    m = entry["B"].shape[1] if plant.taps is None else len(plant.inputs or ())
    delay = None if plant.input_delay is None else vector(plant.input_delay, m, "plant.input_delay", "input")
    if delay is not None and (not m or delay.min() < 0):
        problem, remedy = (
            ("it is negative", "Give it in seconds.") if m else ("there is no input", "Remove it.")
        )
        raise InputError(problem, key="plant.input_delay", remedy=remedy)
    known_inputs = p if u0_per_output else m
    return _with(
        plant,
        **entry,
        A=A,
        C=C,
        dt=plant.dt or 1.0,
        states=named(plant.states, n, "x", "plant.states"),
        inputs=named(plant.inputs, m, "u", "plant.inputs"),
        outputs=named(plant.outputs, p, "y", "plant.outputs"),
        input_delay=delay,
        x0=vector(plant.x0, n, "plant.x0", "state"),
        x0_bound=_peaks(plant.x0_bound, n, "plant.x0_bound", "state", 0.0),
        u0=vector(plant.u0, known_inputs, "plant.u0", "input"),
        y0=vector(plant.y0, p, "plant.y0", "output"),
    )


def _disturbance(table: Disturbance, n: int, p: int) -> Disturbance:
    entry = _entry_pair(table.B, table.D, n, p, "disturbance", "disturbances")
    if entry["B"].size == 0 and table.bound is not None and table.bound.any():
        raise InputError("no disturbance enters the plant", key="disturbance", remedy="Give B, D or both.")
    bound = _peaks(table.bound, entry["B"].shape[1], "disturbance.bound", "disturbance", 1.0)
    names = table.names and named(table.names, len(bound), "d", "disturbance.names")
    return _with(table, **entry, bound=bound, names=names)


def _fault(table: Fault, n: int, p: int) -> Fault:
    entry = _entry_pair(table.B, table.D, n, p, "fault", "faults")
    if entry["B"].size == 0:
        raise InputError("no fault enters the plant", key="fault", remedy="Give B, D or both.")
    count, size = entry["B"].shape[1], table.size
    if size is not None and ((size := vector(size, count, "fault.size", "fault")) <= 0).any():
        remedy = "Give the magnitude; both signs are covered."
        raise InputError(f"{size.min():g} is not positive", key="fault.size", remedy=remedy)
    if table.within and size is None:
        raise InputError(
            "there is no size to find in this time", key="fault.within", remedy="Add fault.size."
        )
    return _with(table, **entry, names=named(table.names, count, "f", "fault.names"), size=size)


def _noise(table: Noise, n: int, p: int) -> Noise:
    return _with(
        table,
        Q=weight(table.Q, n, "noise.Q", "state"),
        R=weight(table.R, p, "noise.R", "output"),
        P0=weight(table.P0, n, "noise.P0", "state"),
    )


def _uncertainty(table: Uncertainty, n: int, m: int, p: int) -> Uncertainty:
    sizes = {"A": n * n, "B": n * m, "C": p * n}
    if max(sizes.values()) > 1600:
        problem = "covariances over more than 1600 entries are over the limit"
        raise InputError(problem, key="uncertainty", remedy="Cover the errors with [noise] instead.")
    covariances = {
        key: weight(getattr(table, key), size, f"uncertainty.{key}", f"entry of {key}")
        for key, size in sizes.items()
    }
    return _with(table, **covariances)


def _sensor(table: Sensor, p: int) -> Sensor:
    defaults = {"slope_left": 1.0, "slope_right": 1.0, "minimum": -np.inf, "maximum": np.inf}
    values = {
        key: vector(getattr(table, key), p, f"sensor.{key}", "output", defaults.get(key, 0.0))
        for key in Sensor.model_fields
    }
    for key in ("slope_left", "slope_right"):
        if (values[key] < 0).any():
            raise InputError("a slope is negative", key=f"sensor.{key}", remedy="Put the sign into plant.C.")
    if (values["dead_zone_left"] > values["dead_zone_right"]).any():
        raise InputError("it lies above dead_zone_right", key="sensor.dead_zone_left", remedy="Swap the two.")
    if (values["minimum"] >= values["maximum"]).any():
        raise InputError("it is not below maximum", key="sensor.minimum", remedy="Swap the two.")
    return _with(table, **values)


def _trigger(table: Trigger, p: int) -> Trigger:
    keys = _TRIGGER_KEYS[table.kind]
    # These two may keep their neighbours' settings, so that one edit of `kind` compares them.
    if table.kind == "periodic" and "kind" in table.model_fields_set:
        return Trigger(send_inputs=True) if table.send_inputs else Trigger()
    if table.kind == "alarm":
        return Trigger(kind="alarm", max_interval=table.max_interval or _ALARM_HEARTBEAT)
    refuse_foreign(table, "trigger", {"delta", "omega", "theta"} - set(keys))
    if keys and getattr(table, keys[0]) is None:
        raise InputError(f'kind "{table.kind}" needs this key', key=f"trigger.{keys[0]}", remedy="Add it.")
    if table.kind == "relative" and table.delta is not None and table.delta >= 1:
        problem = f"{table.delta:g} is outside [0, 1)"
        raise InputError(
            problem, key="trigger.delta", remedy="Give the square of the relative change: 0.01 for 10%."
        )
    if "omega" not in keys:
        return table
    omega = np.eye(p) if table.omega is None else table.omega
    return _with(table, omega=weight(omega, p, "trigger.omega", "output", definite=True))
