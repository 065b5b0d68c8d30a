"""Healthy logs, read whole, for `identify` and `calibrate`."""

import math
from collections.abc import Callable, Sequence

from synth.case import Case
from synth.case.derived import logged_quantities
from synth.case.signals import Log
from synth.errors import InputError
from synth.logs.identification.reading import SAMPLE_TIME, read_whole
from synth.logs.reading.reader import LABEL, LogReader, LogSource, open_log, source_name
from synth.logs.recording import Recording, joined, record
from synth.logs.samples import read_steps

Listener = Callable[[LogReader, list[str]], None]
"""Told of each log that has been read, and of what was odd about it."""


def without_a_case(
    logs: Sequence[LogSource],
    inputs: Sequence[str],
    outputs: Sequence[str],
    dt: float | None,
    how: Log,
    listener: Listener,
) -> tuple[Recording, list[str], list[str], float]:
    """The logs as one; the inputs and the outputs as the first log spells them; and the sample time."""
    if dt is not None and not 0 < dt < math.inf:
        raise InputError(f"{dt:g} is not positive", key="--dt", remedy="Give the sample time in seconds.")
    if not outputs or len({*inputs, *outputs}) < len(inputs) + len(outputs):
        problem = "a column is named twice" if outputs else "no column is named"
        raise InputError(problem, key="--outputs", remedy="Name each input and each output once.")
    recordings = []
    for log in logs:
        with open_log(log, [*outputs, *inputs], how, optional=[LABEL, SAMPLE_TIME], mappable=False) as reader:
            recording, dt = read_whole(reader, inputs, dt)
        recordings.append(recording)
        listener(reader, _notes(reader, log, logs))
    assert dt is not None
    headers = list(recordings[0].values)
    return joined(recordings), headers[len(outputs) :], headers[: len(outputs)], dt


def for_case(case: Case, logs: Sequence[LogSource], listener: Listener) -> Recording:
    """The logs as one, read as the case's [log] says."""
    recordings = []
    for log in logs:
        with open_log(log, logged_quantities(case), case.tables.log or Log(), optional=[LABEL]) as reader:
            recordings.append(record(read_steps(case, reader), reader.notes))
        listener(reader, _notes(reader, log, logs))
    return joined(recordings)


def names_of(logs: Sequence[LogSource]) -> str:
    return ", ".join(map(source_name, logs))


def _notes(reader: LogReader, log: LogSource, logs: Sequence[LogSource]) -> list[str]:
    return [f"{source_name(log)}: " * (len(logs) > 1) + note for note in reader.notes]
