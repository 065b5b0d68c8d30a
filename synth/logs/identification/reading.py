"""Reading logs that have no case yet, and so no sample time but their own."""

import math
from collections.abc import Sequence

import numpy as np

from synth.errors import InputError
from synth.logs.clock import sample_time
from synth.logs.reading.reader import LogReader, Rows
from synth.logs.reading.stamps import DAY
from synth.logs.recording import MOST_STEPS, Recording, record
from synth.logs.samples import Grid
from synth.logs.timing.arranging import own_intervals

SAMPLE_TIME = "Ts"
"""A column whose first cell gives the sample time of a log without times."""


def read_whole(reader: LogReader, inputs: Sequence[str], dt: float | None) -> tuple[Recording, float]:
    """The log on steps of `dt`, or of its own sample time, under the headers as it has them."""
    blocks, rows = [], 0
    for block in reader:
        blocks.append(block)
        if (rows := rows + len(block)) > MOST_STEPS and not block.scattered:
            break
    dt = dt or _own_sample_time(blocks, reader, inputs)
    first = {}
    for name in inputs:
        values = np.concatenate([block.values[name] for block in blocks])
        first[name] = values[np.argmax(~np.isnan(values))]
    log = record(Grid(reader, dt, first).steps(blocks), reader.notes)
    return Recording({reader.headers[name]: log.values[name] for name in reader.required}, log.starts), dt


def _own_sample_time(blocks: Sequence[Rows], reader: LogReader, inputs: Sequence[str]) -> float:
    """The roundest number that the stamps allow."""
    notes = reader.notes
    if blocks[0].seconds is None:
        stated = blocks[0].values.get(SAMPLE_TIME, [math.nan])[0]
        if not stated > 0:
            notes.append("The log does not give its sample time, so it is taken as 1 s. Pass --dt to set it.")
        return float(stated) if stated > 0 else 1.0
    intervals = own_intervals(blocks, reader, inputs)
    found, doubt = sample_time(intervals)
    if not found:
        raise InputError("the time does not advance", remedy="Pass --time none and --dt.")
    if 2e4 < blocks[0].seconds[0] < 8e4 and found * len(intervals) < 1e3 and _is_round(found * DAY):
        notes.append("The times look like a spreadsheet's dates. If they are, pass --time-unit d.")
    roundings = [float(f"{found:.{digits}g}") for digits in range(1, 5)]
    allowed = max(min(doubt, 0.02 * found), 2e-3 * found)
    return next(rounded for rounded in roundings if abs(rounded - found) <= allowed)


def _is_round(value: float) -> bool:
    return abs(float(f"{value:.1g}") / value - 1) < 2e-3
