"""All that surrounds a simulated plant: its controller, actuators, sensors and their faults.

Any form of plant is stepped by the same loop, in deviations from the operating point:

    attempt = 0
    while wants_reading(rig, x, run, k, attempt):
        measure x, under rig.felt and rig.fault, into rig.signal and rig.error
        attempt += 1
    advance x under rig.felt and rig.fault

It may ask more than once, since a controller acts on a reading that its own action can feed through to.
"""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.case import Case
from synth.case.controller import ControlLaw
from synth.case.faults import Faults
from synth.case.loop import input_origin, reference_origin
from synth.case.schema import Sensor
from synth.jit import kernel
from synth.simulation.population import Population

_MOST_ATTEMPTS = 60
_CURVE = ("dead_zone_left", "dead_zone_right", "slope_left", "slope_right", "minimum", "maximum")


class Control(NamedTuple):
    gains: Floats
    """[u; c+] from [c; x; y; r]. It has no rows in an open loop."""
    windup: Floats
    """c+ from what the limits take off u."""
    inverse: Floats
    """(I - Dy D)^-1, which solves the loop of the two feedthroughs."""
    limits: Floats
    """(inputs, 2)."""


class Instruments(NamedTuple):
    sources: Integers
    """Which input each column of the plant's B reads."""
    late: Integers
    """(runs, those columns): whole samples until the plant feels it."""
    input_gain: Floats
    sensor_gain: Floats
    u0: Floats
    y0: Floats
    resolution: Floats
    curve: Floats
    """(outputs, the keys of _CURVE), or no rows for linear sensors."""


class Rig(NamedTuple):
    control: Control
    instruments: Instruments
    reference: Floats
    """(steps, references). In an open loop these are the inputs."""
    additive: Floats
    feedback: Floats
    gain_fault: Floats
    stuck: Flags
    controller: Floats
    """(runs, order): its state."""
    last: Floats
    """(runs, outputs): the previous readings, NaN at first."""
    u: Floats
    """(runs, earlier steps + steps, inputs), as applied."""
    y: Floats
    """(runs, steps, outputs), in absolute values."""
    faults: Floats
    """(runs, steps, faults) as they came about, or empty."""
    states: Floats
    """(runs, steps, the plant's and then any of the controller's), or empty."""
    felt: Floats
    newer: Floats
    """`felt` as it will be at the next sample, for a dead time that ends within this one."""
    fault: Floats
    signal: Floats
    """What a sensor's gain scales."""
    error: Floats
    """What is added to that."""
    wanted: Floats
    """[u; c+] before any limit."""


class Rigging:
    """A rig's constants, and what it remembers from one block to the next."""

    def __init__(self, case: Case, law: ControlLaw | None, plants: Population, controller: Floats) -> None:
        """`controller` holds the first states of the law, with a row for each run."""
        tables, runs = case.tables, len(controller)
        u0, y0 = input_origin(tables), case.model.y0
        late = plants.lag[:, None] + case.delays.samples
        resolution = case.box.resolution if case.box else np.zeros(len(y0))
        gains = (plants.input_gain, plants.sensor_gain)
        self._instruments = Instruments(
            case.delays.sources, late, *gains, u0, y0, resolution, _curve(tables.sensor)
        )
        self._control, self._origin = _control(case, law), reference_origin(tables)
        self._controller, self._last = np.ascontiguousarray(controller), np.full((runs, len(y0)), np.nan)
        self._earlier = np.zeros((runs, late.max(initial=0) + 1, len(u0)))

    def rig(self, reference: Floats, faults: Faults, states: Floats, *, record_faults: bool) -> Rig:
        """For the next block, which `finish` ends."""
        (runs, p), steps, m = self._last.shape, len(reference), self._earlier.shape[2]
        count, columns = faults.additive.shape[2], len(self._instruments.sources)
        return Rig(
            self._control,
            self._instruments,
            reference[:, : len(self._origin)] - self._origin,
            *(faults.additive, faults.feedback, faults.gain, faults.stuck),
            self._controller,
            self._last,
            np.concatenate([self._earlier, np.empty((runs, steps, m))], axis=1),
            np.empty((runs, steps, p)),
            np.empty((runs * record_faults, steps, count)),
            states,
            *map(np.zeros, (columns, columns, count, p, p, len(self._control.gains))),
        )

    def finish(self, rig: Rig) -> Floats:
        """The block's applied inputs, in absolute values, for each column of B."""
        earlier = self._earlier.shape[1]
        self._earlier = rig.u[:, -earlier:]
        return (rig.u[:, earlier:] + self._instruments.u0)[..., self._instruments.sources]


def _curve(sensor: Sensor | None) -> Floats:
    return np.column_stack([getattr(sensor, key) for key in _CURVE]) if sensor else np.zeros((0, len(_CURVE)))


def _control(case: Case, law: ControlLaw | None) -> Control:
    table, D = case.tables.controller, case.tables.plant.D
    if not (law and table):
        return Control(*np.zeros((4, 0, 0)))
    assert D is not None
    law, m = law.fitted(), len(case.tables.plant.inputs or ())
    D = D[:, :m] * (case.delays.samples[:m] == 0)  # Nothing feeds through a dead time.
    order = len(law.Ac)
    gains = np.block(
        [[law.Cc, law.Dx, law.Dy, law.Dr], [law.Ac, np.zeros((order, law.Dx.shape[1])), law.By, law.Br]]
    )
    limits = np.tile([-np.inf, np.inf], (m, 1)) if table.limits is None else table.limits
    windup = np.zeros((order, m)) if law.Bw is None else law.Bw
    inverse = np.linalg.inv(np.eye(m) - law.Dy @ D)
    return Control(
        *map(np.ascontiguousarray, (gains, windup, inverse, limits - input_origin(case.tables)[:, None]))
    )


@kernel
def wants_reading(rig: Rig, x: Floats, run: int, k: int, attempt: int) -> bool:
    """Take in the last attempt's measurement. Returns whether to measure again, or else ends the sample."""
    now, closed = k + rig.u.shape[1] - rig.y.shape[1], len(rig.control.gains) > 0
    follows = rig.feedback.shape[1] > 0
    if attempt == 0:
        for j in range(rig.u.shape[2]):
            rig.u[run, now, j] = rig.u[run, now - 1, j] if closed else rig.reference[k, j]
    elif follows and attempt % 2 == 1:
        _follow_readings(rig, run, k)
        return True
    else:
        _read(rig, run, k)
        if not (closed and _steer(rig, x, run, k, now, attempt < _MOST_ATTEMPTS)):
            _end_sample(rig, x, run, k, now)
            return False
    tools = rig.instruments
    for column in range(len(rig.felt)):
        j, then = tools.sources[column], now - tools.late[run, column]
        gain = tools.input_gain[run, j]
        rig.felt[column] = gain * rig.u[run, then, j] + (gain - 1) * tools.u0[j]
        rig.newer[column] = gain * rig.u[run, min(then + 1, now), j] + (gain - 1) * tools.u0[j]
    for i in range(len(rig.fault)):
        # A fault that follows the healthy readings must see those first.
        rig.fault[i] = 0.0 if follows else rig.additive[min(run, len(rig.additive) - 1), k, i]
    return True


@kernel
def _sensed(rig: Rig, run: int, k: int, i: int) -> float:
    tools = rig.instruments
    gain = tools.sensor_gain[run, i] * (1 + rig.gain_fault[min(run, len(rig.gain_fault) - 1), k, i])
    return float(gain * rig.signal[i] + (gain - 1) * tools.y0[i] + rig.error[i])


@kernel
def _follow_readings(rig: Rig, run: int, k: int) -> None:
    row = min(run, len(rig.additive) - 1)
    for i in range(len(rig.fault)):
        rig.fault[i] = rig.additive[row, k, i]
        for h in range(len(rig.signal)):
            rig.fault[i] += rig.feedback[row, k, i, h] * (_sensed(rig, run, k, h) + rig.instruments.y0[h])


@kernel
def _read(rig: Rig, run: int, k: int) -> None:
    tools = rig.instruments
    for i in range(len(rig.signal)):
        value = _sensed(rig, run, k, i)
        if len(tools.curve):
            above = tools.curve[i, 3] * max(value - tools.curve[i, 1], 0.0)
            below = tools.curve[i, 2] * min(value - tools.curve[i, 0], 0.0)
            value = min(max(above + below, tools.curve[i, 4]), tools.curve[i, 5])
        value += tools.y0[i]
        if tools.resolution[i] > 0:
            value = np.rint(value / tools.resolution[i]) * tools.resolution[i]
        if rig.stuck[min(run, len(rig.stuck) - 1), k, i] and not math.isnan(rig.last[run, i]):
            value = rig.last[run, i]
        rig.y[run, k, i] = value


@kernel
def _steer(rig: Rig, x: Floats, run: int, k: int, now: int, may_change: bool) -> bool:
    """Evaluate the law on the readings. Returns whether that changed the input."""
    control, order, n, p, m = rig.control, rig.controller.shape[1], len(x), len(rig.signal), rig.u.shape[2]
    for i in range(m + order):
        value = 0.0
        for j in range(order):
            value += control.gains[i, j] * rig.controller[run, j]
        for j in range(n):
            value += control.gains[i, order + j] * x[j]
        for j in range(p):
            value += control.gains[i, order + n + j] * (rig.y[run, k, j] - rig.instruments.y0[j])
        for j in range(rig.reference.shape[1]):
            value += control.gains[i, order + n + p + j] * rig.reference[k, j]
        rig.wanted[i] = value
    changed = False
    for i in range(m if may_change else 0):
        before = target = rig.u[run, now, i]
        for j in range(m):
            target += control.inverse[i, j] * (rig.wanted[j] - rig.u[run, now, j])
        target = min(max(target, control.limits[i, 0]), control.limits[i, 1])
        if abs(target - before) > 1e-14 * abs(target):
            rig.u[run, now, i], changed = target, True
    return changed


@kernel
def _end_sample(rig: Rig, x: Floats, run: int, k: int, now: int) -> None:
    m = rig.u.shape[2]
    for i in range(rig.states.shape[2] if len(rig.states) else 0):
        rig.states[run, k, i] = x[i] if i < len(x) else rig.controller[run, i - len(x)]
    for i in range(len(rig.fault) if len(rig.faults) else 0):
        rig.faults[run, k, i] = rig.fault[i]
    for i in range(len(rig.signal)):
        rig.last[run, i] = rig.y[run, k, i]
    for i in range(rig.controller.shape[1]):
        value = rig.wanted[m + i]
        for j in range(m):
            value += rig.control.windup[i, j] * (rig.u[run, now, j] - rig.wanted[j])
        rig.controller[run, i] = value
