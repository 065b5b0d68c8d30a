from pathlib import Path
from typing import Annotated

import typer

from synth.cli.console import progress
from synth.cli.options import CaseArgument, Compare, Runs, Seed, case_path


def design(
    case: CaseArgument,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Where to write. [default: build/<name>]"),
    ] = None,
    runs: Runs = None,
    seed: Seed = 0,
    compare: Compare = False,
) -> None:
    """Synthesise, verify, simulate, export and report."""
    from synth import pipeline
    from synth.case import read_case
    from synth.cli.summary import finish

    read = read_case(case_path(case))
    with progress() as report:
        report("Synthesising", 0.0)
        made = pipeline.design(read)
        folder = output or pipeline.default_folder(read)
        outcome = pipeline.deliver(made, folder, runs=runs, seed=seed, compare=compare, progress=report)
    finish(outcome)
