"""`check`, `sweep`, `identify` and `calibrate`, as the commands of those names do them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from synth.api.arguments import (
    CaseLike,
    as_case,
    as_count,
    as_logs,
    as_mapping,
    as_names,
    as_reading,
    as_seconds,
)
from synth.api.detector import Design
from synth.api.results import Check, Sweep
from synth.api.wording import for_python, warn
from synth.case import Case
from synth.case.derived import logged_quantities
from synth.errors import InputError, blaming
from synth.logs import intake
from synth.logs.calibration import procedure as calibration
from synth.logs.calibration.findings import Calibration
from synth.logs.identification import procedure as identification
from synth.simulation.workers import workers
from synth.survey import SECONDS, survey
from synth.sweeps import grid


@for_python
def check(case: CaseLike, *, time_limit: float = SECONDS) -> Check:
    """What a plant allows, before any design. Each search stops within `time_limit` seconds."""
    return Check.model_construct(**dict(survey(as_case(case), as_seconds(time_limit, "time_limit"))))


@for_python
def sweep(
    case: CaseLike,
    vary: Mapping[str, Iterable[Any]],
    *,
    runs: int | None = None,
    seed: int = 0,
    jobs: int = 1,
) -> Sweep:
    """Design, verify and simulate each combination of values: `{"trigger.delta": [0.01, 0.1]}`."""
    variations = []
    for key, values in as_mapping(vary, "vary").items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError("this is not a list of values", key=key, remedy="Put them in brackets.")
        variations.append(
            (key, [v.tolist() if isinstance(v, np.ndarray | np.generic) else v for v in values])
        )
    runs = None if runs is None else as_count(runs, 1, "runs")
    with workers(as_count(jobs, 1, "jobs"), None) as mapper:
        return Sweep(grid.sweep(as_case(case), variations, runs, as_count(seed, 0, "seed"), mapper))


@for_python
def identify(
    log: Any,
    inputs: str | Iterable[str] = (),
    outputs: str | Iterable[str] = (),
    *,
    order: int | None = None,
    dt: float | None = None,
    time: str | None = None,
    name: str | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Case:
    """A case fitted to a healthy log: a path, a DataFrame or a dict of columns, or a list of those.

    `dt` is the sample time of a log without times, and `time` names a time column that is not recognised.
    `reading` holds other keys of [log].
    """
    how = as_reading(as_mapping(reading, "reading") | ({"time": time} if time else {}), None, ())
    dt = None if dt is None else as_seconds(dt, "dt")
    logs = as_logs(log, how, dt)
    read = intake.without_a_case(
        logs, as_names(inputs), as_names(outputs), dt, how, lambda _, notes: warn(notes)
    )
    name = name or (logs[0].stem if isinstance(logs[0], Path) else "identified")
    with blaming(intake.names_of(logs)):
        found = identification.identify(*read, name, None if order is None else as_count(order, 1, "order"))
    warn(found.warnings())
    return (
        found.case.replace({"log": how.model_dump(exclude_defaults=True)}) if time or reading else found.case
    )


@for_python
def calibrate(
    case: CaseLike,
    log: Any,
    false_alarm_rate: float | None = None,
    *,
    reading: Mapping[str, Any] | None = None,
) -> Design:
    """A design whose offsets, noise levels and threshold come from a healthy log, or from a list of them.

    `reading` holds keys of [log]. The design keeps them, so that it reads the next log alike.
    """
    read = as_case(case)
    how = as_reading(reading, read.tables.log, logged_quantities(read))
    read = read.replace({"log": how.model_dump(exclude_defaults=True)}) if reading else read
    logs = as_logs(log, how, read.model.dt)
    rate = calibration.chosen_rate(read, false_alarm_rate)
    recording = intake.for_case(read, logs, lambda _, notes: warn(notes))
    with blaming(intake.names_of(logs)):
        made = calibration.calibrate(read, recording, rate)
    warn(Calibration.model_validate(made.calibration).warnings())
    return Design.of(made)
