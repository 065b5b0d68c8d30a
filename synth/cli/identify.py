import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from synth.cli.console import progress, say, show_start_of_table, warn
from synth.cli.log_options import (
    Decimal,
    Encoding,
    SheetName,
    Time,
    TimeUnit,
    TimeWrap,
    Timezone,
    log_table,
    show_reading_and_notes,
)
from synth.errors import InputError, blaming
from synth.files import replacing


def identify(
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="Healthy logs; - for standard input.", show_default=False),
    ],
    outputs: Annotated[
        list[str], typer.Option(metavar="C,D", help="The columns of the sensors.", show_default=False)
    ],
    inputs: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="The columns that drive them.", show_default=False)
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="CASE", help="Where to write. [default: the first log's name, as .toml]"
        ),
    ] = None,
    order: Annotated[
        int | None,
        typer.Option(min=1, max=100, metavar="N", help="States. [default: chosen by held-out fit]"),
    ] = None,
    dt: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Sample time, if the log has none.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace CASE if it exists.")] = False,
    time: Time = None,
    time_unit: TimeUnit = None,
    timezone: Timezone = None,
    time_wrap: TimeWrap = None,
    sheet: SheetName = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Fit a plant to healthy logs and write its case file."""
    from synth.logs import intake
    from synth.logs.identification import procedure as identification
    from synth.logs.identification.case_text import case_text
    from synth.logs.identification.selection import HELD_OUT
    from synth.logs.reading.reader import STANDARD_INPUT

    target = output or Path("identified.toml" if logs[0] == STANDARD_INPUT else f"{logs[0].stem}.toml")
    if target.exists() and any(log.exists() and target.samefile(log) for log in logs):
        raise InputError("this would overwrite the log", file=target, remedy="Name another file with -o.")
    if target.exists() and not force:
        raise InputError("this file exists", file=target, remedy="Name another with -o, or pass --force.")
    how = log_table(
        time=time,
        time_unit=time_unit,
        timezone=timezone,
        time_wrap=time_wrap,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    read = intake.without_a_case(logs, _names(inputs or []), _names(outputs), dt, how, show_reading_and_notes)
    with progress() as report, blaming(intake.names_of(logs)):
        found = identification.identify(*read, target.stem or "case", order, report)
    with replacing(target) as scratch:
        scratch.write_text(case_text(found, [log.name for log in logs], how), encoding="utf-8")
    for sentence in found.sentences():
        say(sentence)
    say(f"Fit on the last {HELD_OUT:.0%} of the samples when held out (100% is perfect, 0% is their mean):")
    show_start_of_table(("output", "one step ahead", "simulated"), found.fits(), str(target))
    warn(found.warnings())
    say(f"Wrote {target}. Next: {shlex.join(['synth', 'calibrate', str(target), *map(str, logs)])}")


def _names(options: list[str]) -> list[str]:
    """Split at the commas that are in no quotes or brackets."""
    names = re.findall(r'(?:"[^"]*"|\([^)]*\)|\[[^\]]*\]|[^,])+', ",".join(options))
    return [re.sub(r'^"(.*)"$', r"\1", name.strip()) for name in names if name.strip()]
