"""From a healthy log to a case: the order by held-out fit, then offsets and noise by likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from synth.case import Case
from synth.catalogue import build_case
from synth.errors import InputError
from synth.logs.calibration.fitting import FEWEST_READINGS, Fit, check_readings
from synth.logs.clock import sample_time
from synth.logs.identification.selection import Selection, select
from synth.logs.reading.reader import LogReader, Rows
from synth.logs.reading.stamps import DAY
from synth.logs.recording import MOST_STEPS, Recording, record
from synth.logs.samples import Grid

SAMPLE_TIME = "Ts"
"""A column whose first cell gives the sample time of a log without times."""
_MOST_STEPS = 50_000


@dataclass(frozen=True)
class Identified:
    case: Case
    chosen: Selection
    samples: int
    glitches: int

    def fits(self) -> list[tuple[str, str, str]]:
        """Each output's 100 (1 - |error| / |y - mean|) when held out: one step ahead, and simulated."""
        model, chosen = self.case.model, self.chosen
        return [
            (name, _fit(ahead), _fit(simulated) if model.inputs else "-")
            for name, ahead, simulated in zip(
                model.outputs, chosen.prediction, chosen.simulation, strict=True
            )
        ]


def _fit(error: float) -> str:
    """With enough digits that a small error does not pass for none."""
    return f"{100 * (1 - error):.{1 if error > 1e-3 else 4}f}%"


def read_whole(reader: LogReader, inputs: Sequence[str], dt: float | None) -> tuple[Recording, float]:
    """The log on steps of `dt`, or of its own sample time, under the headers as it has them."""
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
        if np.all(np.isnan(values) | (values == first[name])):
            reader.notes.append(f"The input {name!r} never changes, so it has no effect in the model.")
    log = record(Grid(reader, dt, first).steps(blocks), reader.notes)
    return Recording({reader.headers[name]: log.values[name] for name in reader.required}, log.starts), dt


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
    if 2e4 < blocks[0].seconds[0] < 8e4 and found * len(intervals) < 1e3 and _is_round(found * DAY):
        notes.append("The times look like a spreadsheet's dates. If they are, pass --time-unit d.")
    roundings = [float(f"{found:.{digits}g}") for digits in range(1, 5)]
    allowed = max(min(doubt, 0.02 * found), 2e-3 * found)
    return next(rounded for rounded in roundings if abs(rounded - found) <= allowed)


def _is_round(value: float) -> bool:
    return abs(float(f"{value:.1g}") / value - 1) < 2e-3


def identify(
    log: Recording,
    inputs: Sequence[str],
    outputs: Sequence[str],
    dt: float,
    name: str,
    order: int | None = None,
) -> Identified:
    """`log` has a column for each of the inputs and outputs."""
    log, glitches = log.head(_MOST_STEPS).without_glitches(outputs)
    y, u = log.columns(outputs), log.columns(inputs)
    check_readings(log, outputs, max(FEWEST_READINGS, 6 * (len(outputs) + 2 * len(inputs))))
    for output, column in zip(outputs, y.T, strict=True):
        if np.nanmin(column) == np.nanmax(column):
            raise InputError(
                f"the output {output!r} never changes, so it has no model", remedy="Leave it out."
            )
    y0, y_scale, u0, u_scale = np.nanmean(y, axis=0), np.nanstd(y, axis=0), u.mean(axis=0), u.std(axis=0)
    u_scale = np.where(np.ptp(u, axis=0) > 0, u_scale, np.inf)
    y, u = (y - y0) / y_scale, np.column_stack([(u - u0) / u_scale, np.ones(len(y))])
    chosen = select(y, u, log.starts, order)
    model = chosen.model
    rest = np.linalg.solve(np.eye(len(model.A)) - model.A, model.B[:, -1])
    plant = {
        "dt": dt,
        "inputs": list(inputs),
        "outputs": list(outputs),
        "A": model.A,
        "B": model.B[:, :-1] / u_scale,
        "C": y_scale[:, None] * model.C,
        "D": y_scale[:, None] * model.D[:, :-1] / u_scale,
        "u0": u0,
        "y0": y0 + y_scale * (model.C @ rest + model.D[:, -1]),
        "x0": -rest,
    }
    case = build_case(
        plant,
        name=name,
        noise={"Q": model.Q, "R": model.R * np.outer(y_scale, y_scale)},
        fault={"names": [f"{output} sensor" for output in outputs], "D": np.eye(len(outputs))},
        detector={"method": "kalman"},
    )
    return Identified(Fit(case, log).case(), chosen, len(log), glitches)
