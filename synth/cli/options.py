"""Arguments and options that several commands share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from synth.bundled import bundled_cases
from synth.cli.console import say, warn
from synth.errors import InputError

if TYPE_CHECKING:
    from synth.case import Case

CaseArgument = Annotated[Path, typer.Argument(metavar="CASE", help="The case file.", show_default=False)]
FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A design's folder.", show_default=False)]
Destination = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="Where to write. [default: build/<name>]")
]
Runs = Annotated[
    int | None,
    typer.Option(min=0, metavar="N", help="Runs per scenario; 0 skips the simulation. [default: up to 1000]"),
]
Seed = Annotated[int, typer.Option(min=0, metavar="S", help="Seed of the random numbers.")]
Jobs = Annotated[int, typer.Option(min=1, metavar="J", help="Processes to use. The figures stay the same.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler's workers.")
]
Compare = Annotated[
    bool, typer.Option("--compare", help="Compare with the paper's own algorithm in the report.")
]


def open_case(path: Path) -> "Case":
    from synth.catalogue import read_case

    try:
        case = read_case(_case_path(path))
    except InputError as error:
        if error.problem == "no such file":
            error.remedy = _nearly_named(path) or error.remedy
        raise
    warn(case.warnings)
    return case


def _nearly_named(path: Path) -> str | None:
    if os.access(f"{path}.toml", os.R_OK):
        return f"Did you mean '{path}.toml'?"
    name = str(path).removesuffix(".toml")
    return f"Copy the example with: synth new {name}" if name in bundled_cases() else None


def _case_path(path: Path) -> Path:
    """The path itself; but outside a checkout, cases/<example>.toml is the bundled example."""
    if (
        path.parent == Path("cases")
        and not path.parent.exists()
        and path.suffix == ".toml"
        and path.stem in bundled_cases()
    ):
        say(f"There is no {path} here, so this is the bundled example of that name.", error=True)
        return bundled_cases()[path.stem]
    return path
