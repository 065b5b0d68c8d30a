from pathlib import Path
from typing import Annotated

import typer

from synth.cli.console import progress, say, warn
from synth.cli.log_options import (
    Decimal,
    Encoding,
    Map,
    Offset,
    Scale,
    Time,
    TimeUnit,
    log_table,
    show_reading,
)
from synth.cli.options import CaseArgument, Destination, Runs, Seed, open_case
from synth.errors import InputError, blaming


def calibrate(
    case: CaseArgument,
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="Healthy logs; - for standard input.", show_default=False),
    ],
    output: Destination = None,
    false_alarm_rate: Annotated[
        float | None,
        typer.Option(metavar="P", help="Alarms per healthy sample. [default: the case's, or 0.01]"),
    ] = None,
    runs: Runs = None,
    seed: Seed = 0,
    column: Map = None,
    scale: Scale = None,
    offset: Offset = None,
    time: Time = None,
    time_unit: TimeUnit = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Design, with offsets, noise levels and the threshold taken from healthy logs."""
    from synth import pipeline
    from synth.case.derived import logged_quantities
    from synth.cli.summary import finish
    from synth.logs.calibration import procedure as calibration
    from synth.logs.calibration.findings import Calibration
    from synth.logs.reading.reader import LABEL, open_log, source_name
    from synth.logs.recording import joined, record
    from synth.logs.samples import read_steps

    if false_alarm_rate is not None and not 1e-12 <= false_alarm_rate < 1:
        problem = f"{false_alarm_rate:g} is not between 1e-12 and 1"
        raise InputError(problem, key="--false-alarm-rate", remedy="Give a share, such as 0.01 for 1%.")
    read = open_case(case)
    rate, names = false_alarm_rate or calibration.stated_rate(read), logged_quantities(read)
    how = log_table(
        read.tables.log,
        names,
        column,
        scale,
        offset,
        time=time,
        time_unit=time_unit,
        decimal=decimal,
        encoding=encoding,
    )
    recordings = []
    for log in logs:
        with open_log(log, names, how, optional=[LABEL]) as reader:
            recordings.append(record(read_steps(read, reader), reader.notes))
        show_reading(reader)
        warn(f"{source_name(log)}: " * (len(logs) > 1) + note for note in reader.notes)
    # The design keeps the options, so that `synth run` reads the next log alike.
    read = read.replace({"log": how.model_dump(exclude_defaults=True) or None})
    with progress() as report:
        with blaming(", ".join(map(source_name, logs))):
            made = calibration.calibrate(read, joined(recordings), rate, report)
        outcome = pipeline.deliver(
            made, output or pipeline.default_folder(read), runs=runs, seed=seed, progress=report
        )
    found = Calibration.model_validate(made.calibration)
    for sentence in found.sentences():
        say(sentence)
    warn(found.warnings())
    finish(outcome)
