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
    SheetName,
    Time,
    TimeUnit,
    TimeWrap,
    Timezone,
    log_table,
    show_reading_and_notes,
)
from synth.cli.options import CaseArgument, Destination, Runs, Seed, open_case
from synth.errors import blaming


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
    timezone: Timezone = None,
    time_wrap: TimeWrap = None,
    sheet: SheetName = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Design, with offsets, noise levels and the threshold taken from healthy logs."""
    from synth import pipeline
    from synth.case.derived import logged_quantities
    from synth.cli.summary import finish
    from synth.logs import intake
    from synth.logs.calibration import procedure as calibration
    from synth.logs.calibration.findings import Calibration

    read = open_case(case)
    rate, names = calibration.chosen_rate(read, false_alarm_rate), logged_quantities(read)
    how = log_table(
        read.tables.log,
        names,
        column,
        scale,
        offset,
        time=time,
        time_unit=time_unit,
        timezone=timezone,
        time_wrap=time_wrap,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    # The design keeps the options, so that `synth run` reads the next log alike.
    read = read.replace({"log": how.model_dump(exclude_defaults=True) or None})
    recording = intake.for_case(read, logs, show_reading_and_notes)
    with progress() as report:
        with blaming(intake.names_of(logs)):
            made = calibration.calibrate(read, recording, rate, report)
        outcome = pipeline.deliver(
            made, output or pipeline.default_folder(read), runs=runs, seed=seed, progress=report
        )
    found = Calibration.model_validate(made.calibration)
    for sentence in found.sentences():
        say(sentence)
    warn(found.warnings())
    finish(outcome, told=found.warnings())
