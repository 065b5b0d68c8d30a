"""A plant's equations as the kernels take them."""

from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.case.case import Case
from synth.jit import kernel
from synth.numerics.integration import Flow, flow_of
from synth.numerics.scaling import state_units
from synth.numerics.tape import Tape


class Machine(NamedTuple):
    flow: Flow
    readings: Tape
    reading_slopes: Tape
    origin: Floats
    """v = [x; u; d; f] at the operating point."""
    y0: Floats
    switches: Floats
    """For each input, when in a sample its dead time lets the next value through; dt if it does not."""
    dt: float
    continuous: bool


def machine_of(case: Case) -> Machine:
    equations, model, plant = case.equations, case.model, case.tables.plant
    assert equations and plant.equilibrium is not None
    origin = np.concatenate([plant.equilibrium, model.u0, np.zeros(sum(equations.counts[2:]))])
    units = state_units(model.A, np.hstack([model.B, model.Bd, model.Bf]), model.C)
    scatter = np.sqrt(np.abs(model.Q.diagonal()) + model.Bd**2 @ model.bound**2)
    flow = flow_of(
        equations.values(origin), equations.rates, equations.rate_slopes, units, scatter, _density(case)
    )
    tapes, switches = (equations.readings, equations.reading_slopes), model.dt - case.delays.leads
    return Machine(flow, *tapes, origin, model.y0.copy(), switches, model.dt, plant.time == "continuous")


def _density(case: Case) -> Floats | None:
    """That of the process noise, if what a sample makes of it depends on where the plant is.

    A shaft that sticks at rest absorbs noise which it would sum up while it turns.
    """
    noise, equations = case.tables.noise, case.equations
    assert equations
    if case.tables.plant.time == "discrete" or equations.has_constant_dynamics:
        return None
    return np.asarray(noise.Q, dtype=float) if noise and np.any(noise.Q) else None


@kernel
def hold_inputs(machine: Machine, older: Floats, newer: Floats, time: float) -> float:
    """Set the inputs, given as deviations, that act at this time in the sample. Returns until when."""
    n, until = len(machine.flow.units), machine.dt
    for i in range(len(older)):
        switched = time >= machine.switches[i]
        machine.flow.values[n + i] = machine.origin[n + i] + (newer[i] if switched else older[i])
        until = until if switched else min(until, machine.switches[i])
    return until
