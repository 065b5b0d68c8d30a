"""The options that say how to read a log, which `run`, `calibrate` and `identify` share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from synth.cli.console import say, warn
from synth.errors import InputError, suggestion

if TYPE_CHECKING:
    from synth.case.signals import Log
    from synth.logs.reading.reader import LogReader

LogArgument = Annotated[
    Path, typer.Argument(metavar="LOG", help="The log; - for standard input.", show_default=False)
]
Map = Annotated[
    list[str] | None,
    typer.Option("--map", metavar="NAME=COLUMN", help="Read an input, output or signal from this column."),
]
Scale = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=FACTOR", help="Convert a column's unit, as in yaw_rate=pi/180."),
]
Offset = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE", help="Add this to a column after scaling.")
]
Time = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="The time column, or none to take each row as one sample."),
]
TimeUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="The time column's unit: ns, us, ms, s, min, h or d.")
]
Timezone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="The zone of local dates, such as Europe/Berlin.")
]
TimeWrap = Annotated[
    str | None, typer.Option(metavar="COUNT", help="The count at which the time column wraps, such as 2^20.")
]
SheetName = Annotated[str | None, typer.Option(metavar="NAME", help="Which sheet of a workbook to read.")]
Decimal = Annotated[
    str | None, typer.Option(metavar="MARK", help="The decimal mark (. or ,), if the log is ambiguous.")
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The log's text encoding, such as cp1251.")
]


def log_table(
    written: "Log | None" = None,
    names: Sequence[str] = (),
    column: Map = None,
    scale: Scale = None,
    offset: Offset = None,
    **settings: str | None,
) -> "Log":
    """The case's [log] with the options laid over it. `names` are the quantities that can be mapped."""
    from synth.case.derived import with_former_names
    from synth.case.mistakes import validated
    from synth.case.signals import Log

    table: dict[str, Any] = (written or Log()).model_dump()
    for key, option, texts in (
        ("column", "--map", column),
        ("scale", "--scale", scale),
        ("offset", "--offset", offset),
    ):
        for text in texts or ():
            name, equals, value = (part.strip() for part in text.partition("="))
            if not equals or not value:
                raise InputError(f"cannot read {text!r}", key=option, remedy="Write it as NAME=VALUE.")
            if name not in with_former_names(names):
                swapped = f'The case\'s name comes first: "{value}={name}".' if value in names else ""
                problem = f"the case has no input, output or signal {name!r}"
                raise InputError(problem, key=option, remedy=swapped or suggestion(name, names))
            table["columns"].setdefault(name, {})[key] = value
    try:
        return validated(Log, table | {key: value for key, value in settings.items() if value})
    except InputError as error:
        # The case's own table has been checked, so an option is at fault.
        error.key = "--" + error.key.rpartition(".")[2].replace("_", "-")
        error.remedy = "Give a point or a comma." if error.key == "--decimal" else error.remedy
        raise


def show_reading(reader: "LogReader") -> None:
    """Say which columns were taken, unless that is obvious."""
    taken = [
        f"{name.strip('<>')} from {header!r}" for name, header in reader.headers.items() if header != name
    ]
    if taken:
        say(f"Read {', '.join(taken)}.")
    if not reader.time_header:
        say("No time column was read, so each row counts as one sample.")


def show_reading_and_notes(reader: "LogReader", notes: list[str]) -> None:
    show_reading(reader)
    warn(notes)
