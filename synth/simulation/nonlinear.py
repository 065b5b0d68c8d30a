"""A plant of equations in its rig."""

import math

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Case
from synth.case.machine import Machine, hold_inputs, machine_of
from synth.errors import InputError
from synth.jit import kernel
from synth.numerics import tape
from synth.numerics.covariance import factor
from synth.numerics.integration import (
    DONE,
    GATHERED,
    MOST_STEPS,
    TOO_STIFF,
    UNDEFINED,
    clear,
    evaluate,
    integrate,
)
from synth.simulation.block import Block
from synth.simulation.rig import Rig, wants_reading


class OutOfBounds(InputError):
    """A run has taken the equations to where they have no value, or cannot be integrated."""


class Nonlinear:
    """The process noise of a sample is added at its end, with the covariance that builds up on the way."""

    def __init__(self, case: Case, scenario: str | None) -> None:
        assert case.equations
        self._case, self._equations, self._machine = case, case.equations, machine_of(case)
        self._where = f" of scenario {scenario!r}" if scenario else ""
        self._noise = np.ascontiguousarray(factor(case.model.Q)), np.ascontiguousarray(factor(case.model.R))
        if len(self._machine.flow.noise):
            self._noise = self._machine.flow.noise[GATHERED], self._noise[1]

    def respond(self, rig: Rig, block: Block, x: Floats) -> None:
        """Step through the block, moving `x` on."""
        equations, machine = self._equations, self._machine
        changed = {
            place: block.parameters[name]
            for place, name in enumerate(equations.parameters, len(equations.variables))
            if name in block.parameters
        }
        values = np.stack(np.broadcast_arrays(*changed.values()), axis=-1) if changed else np.zeros((1, 1, 0))
        machine.flow.values[:] = equations.values(machine.origin)
        parameters = (equations.constants, np.array(list(changed), dtype=np.int64), values)
        random = (block.disturbance, block.noise, *self._noise)
        status, k = _step(rig, machine, *parameters, *random, x, np.empty(x.shape[1]))
        if status != DONE:
            raise self._refusal(status, f"k = {block.start + k}{self._where}")

    def _refusal(self, status: int, when: str) -> OutOfBounds:
        key, problem = "plant.equations", f"the plant diverges at {when}"
        remedy = "Add a [controller] that stabilises it, or shorten the scenario."
        if status == TOO_STIFF:
            problem = f"{MOST_STEPS} steps cannot integrate the sample at {when}: a rate jumps, or runs away"
            remedy = "Smooth a jump, as with tanh(speed / 0.01) for sign(speed), or shorten plant.dt."
        elif undefined := self._equations.undefined(self._machine.flow.values):
            key, problem = undefined[0], f"{undefined[1]}, which a run reaches at {when}"
            remedy = "Guard it, as in sqrt(max(level, 0)), or keep the scenario from going there."
        return OutOfBounds(problem, file=self._case.source, key=key, remedy=remedy)


@kernel
def _step(
    rig: Rig,
    machine: Machine,
    constants: tape.Tape,
    places: Integers,
    parameters: Floats,
    disturbance: Floats,
    noise: Floats,
    process_root: Floats,
    sensor_root: Floats,
    x: Floats,
    point: Floats,
) -> tuple[int, int]:
    """Returns how it ended, and at which step. `point` is room for the state in absolute values.

    Where the machine follows the noise, `process_root` is the array in which it gathers the covariance.
    """
    values, n, noisy = machine.flow.values, x.shape[1], noise.shape[2] > 0
    first_fault, followed = len(machine.origin) - len(rig.fault), len(machine.flow.noise) > 0
    for run in range(len(x)):
        own = parameters[min(run, len(parameters) - 1)]
        for k in range(rig.y.shape[1]):
            if k < len(own):
                for j in range(len(places)):
                    values[places[j]] = own[k, j]
                tape.run(constants, values)
            pieces, attempt = disturbance[min(run, len(disturbance) - 1), k], 0
            for i in range(n):
                point[i] = machine.origin[i] + x[run, i]
            while wants_reading(rig, x[run], run, k, attempt):
                attempt += 1
                hold_inputs(machine, rig.felt, rig.newer, 0.0)
                _hold(values, n + len(rig.felt), pieces[0])
                _hold(values, first_fault, rig.fault)
                evaluate(machine.readings, values, point, rig.signal)
                for i in range(len(rig.signal)):
                    if not math.isfinite(rig.signal[i]):
                        return UNDEFINED, k
                    rig.signal[i], rig.error[i] = rig.signal[i] - machine.y0[i], 0.0
                    for j in range(sensor_root.shape[1] * noisy):
                        rig.error[i] += sensor_root[i, j] * noise[run, k, n + j]
            if followed:
                clear(process_root)
            status = _advance(machine, point, rig.felt, rig.newer, pieces[1:])
            if status != DONE:
                return status, k
            if followed:
                _take_root(process_root)
            for i in range(n):
                x[run, i] = point[i] - machine.origin[i]
                for j in range(process_root.shape[1] * noisy):
                    x[run, i] += process_root[i, j] * noise[run, k, j]
    return DONE, 0


@kernel
def _advance(machine: Machine, point: Floats, older: Floats, newer: Floats, pieces: Floats) -> int:
    """One sample, in parts over which neither an input nor a disturbance changes."""
    flow, time, piece, count = machine.flow, 0.0, 0, len(pieces)
    if not machine.continuous:
        evaluate(flow.rates, flow.values, point, point)
        for i in range(len(point)):
            if not math.isfinite(point[i]):
                return UNDEFINED
        return DONE
    while time < machine.dt:
        following = piece + 1
        while following < count and _equal(pieces[following], pieces[piece]):
            following += 1
        change = machine.dt * (following / count)
        until = min(hold_inputs(machine, older, newer, time), change)
        _hold(flow.values, len(point) + len(older), pieces[piece])
        status = integrate(flow, point, until - time)
        if status != DONE:
            return status
        time, piece = until, following if until == change else piece
    return DONE


@kernel
def _take_root(M: Floats) -> None:
    """Replace a covariance, which may be singular, by its lower Cholesky factor."""
    for j in range(len(M)):
        variance = M[j, j]
        for i in range(j, len(M)):
            for a in range(j):
                M[i, j] -= M[i, a] * M[j, a]
        scale = 1 / math.sqrt(M[j, j]) if M[j, j] > 1e-12 * abs(variance) else 0.0
        for i in range(len(M)):
            M[i, j] = M[i, j] * scale if i >= j else 0.0


@kernel
def _hold(values: Floats, first: int, signal: Floats) -> None:
    for j in range(len(signal)):
        values[first + j] = signal[j]


@kernel
def _equal(one: Floats, other: Floats) -> bool:
    same = True
    for j in range(len(one)):
        same &= one[j] == other[j]
    return same
