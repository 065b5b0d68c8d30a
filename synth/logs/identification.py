"""From a healthy log to a case: the order by held-out fit, then offsets and noise by likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case, build_case
from synth.errors import Infeasible, InputError
from synth.logs.clock import sample_time
from synth.logs.fitting import FEWEST_READINGS, Fit, check_readings
from synth.logs.reading import LogReader, Rows
from synth.logs.recording import MOST_STEPS, Recording, record
from synth.logs.samples import Grid
from synth.logs.subspace import Predictor, predictors
from synth.numerics.modes import spectral_radius

SAMPLE_TIME = "Ts"
"""A column whose first cell gives the sample time of a log without times."""
HELD_OUT = 0.3
_PASTS = (1, 2, 3, 5, 10, 20, 40)
_MOST_STEPS = 50_000
_USUAL_ORDERS = 10
_SIMULATION_WEIGHT = 0.1
_TOLERANCE = 0.02
"""A larger model must lower the logarithm of the held-out variance by this much for each state."""


@dataclass(frozen=True)
class Candidate:
    order: int
    past: int
    direct: bool
    cost: float
    prediction: Floats
    """For each output, the held-out error one step ahead over the output's own spread there."""
    simulation: Floats


@dataclass(frozen=True)
class Identified:
    case: Case
    chosen: Candidate
    samples: int

    def fits(self) -> list[tuple[str, str, str]]:
        """For each output, 100 (1 - |error| / |y - mean|) on the held-out part: one step ahead, and simulated."""
        model, chosen = self.case.model, self.chosen
        return [
            (name, f"{100 * (1 - ahead):.1f}%", f"{100 * (1 - simulated):.1f}%" if model.inputs else "-")
            for name, ahead, simulated in zip(
                model.outputs, chosen.prediction, chosen.simulation, strict=True
            )
        ]


def read_whole(reader: LogReader, inputs: Sequence[str], dt: float | None) -> tuple[Recording, float]:
    """The log on steps of `dt`, or of its own sample time."""
    blocks, rows = [], 0
    for block in reader:
        blocks.append(block)
        if (rows := rows + len(block)) > MOST_STEPS:
            break
    dt = dt or _own_sample_time(blocks, reader.notes)
    first = {}
    for name in inputs:
        values = np.concatenate([block.values[name] for block in blocks])
        first[name] = values[np.argmax(~np.isnan(values))]
    return record(Grid(reader, dt, first).steps(blocks), reader.notes), dt


def _own_sample_time(blocks: Sequence[Rows], notes: list[str]) -> float:
    """The roundest number that the stamps allow."""
    if blocks[0].seconds is None:
        stated = blocks[0].values.get(SAMPLE_TIME, [math.nan])[0]
        if not stated > 0:
            notes.append("The log does not give its sample time, so it is taken as 1 s. Pass --dt to set it.")
        return float(stated) if stated > 0 else 1.0
    intervals = np.diff(np.concatenate([block.seconds for block in blocks]))
    found, doubt = sample_time(np.abs(intervals[~np.isnan(intervals)]))
    if not found:
        raise InputError("the time does not advance", remedy="Pass --time none and --dt.")
    roundings = [float(f"{found:.{digits}g}") for digits in range(1, 5)]
    allowed = max(min(doubt, 0.02 * found), 2e-3 * found)
    return next(rounded for rounded in roundings if abs(rounded - found) <= allowed)


def identify(
    log: Recording,
    inputs: Sequence[str],
    outputs: Sequence[str],
    dt: float,
    name: str,
    order: int | None = None,
) -> Identified:
    """`log` has a column for each of the inputs and outputs."""
    log = log.head(_MOST_STEPS)
    y, u = log.columns(outputs), log.columns(inputs)
    check_readings(log, outputs, max(FEWEST_READINGS, 6 * (len(outputs) + 2 * len(inputs))))
    for output, column in zip(outputs, y.T, strict=True):
        if np.nanmin(column) == np.nanmax(column):
            raise InputError(
                f"the output {output!r} never changes, so it has no model", remedy="Leave it out."
            )
    y0, y_scale, u0, u_scale = np.nanmean(y, axis=0), np.nanstd(y, axis=0), u.mean(axis=0), u.std(axis=0)
    u_scale = np.where(np.ptp(u, axis=0) > 0, u_scale, np.inf)
    y, u = (y - y0) / y_scale, (u - u0) / u_scale
    chosen = _choose(y, u, log.starts, order)
    # The final model has seen the whole log.
    *_, model = predictors(
        _bridged(y), u, _usable(y, log.starts, chosen.past), chosen.past, chosen.order, chosen.direct
    )
    plant = {
        "dt": dt,
        "inputs": list(inputs),
        "outputs": list(outputs),
        "A": model.A,
        "B": model.B / u_scale,
        "C": y_scale[:, None] * model.C,
        "D": y_scale[:, None] * model.D / u_scale,
        "u0": u0,
        "y0": y0,
    }
    case = build_case(
        plant,
        name=name,
        noise={"Q": model.Q, "R": model.R * np.outer(y_scale, y_scale)},
        fault={"names": [f"{output} sensor" for output in outputs], "D": np.eye(len(outputs))},
        detector={"method": "kalman"},
    )
    return Identified(Fit(case, log).case(), chosen, len(log))


def _bridged(y: Floats) -> Floats:
    """With missing readings interpolated."""
    steps = np.arange(len(y))
    return np.column_stack(
        [np.interp(steps, steps[~np.isnan(column)], column[~np.isnan(column)]) for column in y.T]
    )


def _usable(y: Floats, starts: Sequence[int], past: int) -> Flags:
    """Steps that have a reading, and a past that no long gap cuts."""
    usable = ~np.isnan(y).all(axis=1)
    for start in starts:
        usable[start : start + past] = False
    return usable


def _choose(y: Floats, u: Floats, starts: Sequence[int], order: int | None) -> Candidate:
    """The model that best predicts the end of the log from its beginning, with a price on each state."""
    (steps, p), m, whole = y.shape, u.shape[1], _bridged(y)
    split, candidates = round((1 - HELD_OUT) * steps), []
    pasts = [past for past in _PASTS if past == 1 or past * (m + p) <= min(split / 8, 400)]
    for past, direct in product(pasts, (False, True) if m else (False,)):
        usable = _usable(y, starts, past)
        if usable[:split].sum() <= 2 * past * (m + p) or usable[split:].sum() < 5:
            continue
        models = predictors(
            whole[:split], u[:split], usable[:split], past, order or max(_USUAL_ORDERS, 2 * p), direct
        )
        for model in islice(models, order - 1 if order else 0, None):
            if spectral_radius(model.A - model.K @ model.C) < 1:
                candidates.append(
                    _judged(model, whole, u, usable & (np.arange(steps) >= split), past, direct)
                )
    if not candidates:
        remedy = "Record for longer" + (", or ask for a lower order." if order else ", with fewer gaps.")
        raise Infeasible(
            f"no stable model{f' of order {order}' if order else ''} fits this log", remedy=remedy
        )
    return min(candidates, key=lambda each: each.cost + _TOLERANCE * (each.order / p + 5 * each.direct))


def _judged(model: Predictor, y: Floats, u: Floats, held_out: Flags, past: int, direct: bool) -> Candidate:
    spread = np.where(np.ptp(y[held_out], axis=0) > 0, y[held_out].std(axis=0), 1.0)
    prediction, simulation = (
        np.sqrt(np.mean(model.errors(y, u, deaf_from)[held_out] ** 2, axis=0) + 1e-24) / spread
        for deaf_from in (None, int(held_out.argmax()))
    )
    # Simulation counts too: a model that only echoes the last reading would follow a faulty sensor.
    cost = 2 * np.mean(np.log(prediction) + _SIMULATION_WEIGHT * np.log(simulation) * bool(u.size))
    return Candidate(len(model.A), past, direct, float(cost), prediction, simulation)
