"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from synth.bundled import bundled_cases
from synth.cli.console import say

CaseArgument = Annotated[Path, typer.Argument(metavar="CASE", help="The case file.", show_default=False)]
FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A design's folder.", show_default=False)]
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
    bool, typer.Option("--compare", help="Set the paper's variant beside this one in the report.")
]


def case_path(path: Path) -> Path:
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
