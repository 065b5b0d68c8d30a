from pathlib import Path
from typing import Annotated

import typer

from synth.cli.console import progress, say, show_table
from synth.cli.options import CaseArgument, Jobs, Scheduler, Seed, open_case
from synth.errors import Infeasible, InputError


def sweep(
    case: CaseArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=VALUES",
            help="A key and its values, such as trigger.delta=0.01,0.05 or 0:0.02:0.1. Repeat it for a grid.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Where to write. [default: build/<name>-sweep]"),
    ] = None,
    pick: Annotated[
        bool,
        typer.Option("--pick", help="Write picked.toml, the case that sends least and meets [requirements]."),
    ] = False,
    runs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Runs per scenario. [default: up to 1000]")
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Compare a grid of settings, as for traffic against sensitivity."""
    import tomli_w

    from synth.apart import number
    from synth.files import write_files
    from synth.pipeline import default_folder
    from synth.simulation.montecarlo import HEADLINES
    from synth.simulation.workers import workers
    from synth.sweeps import grid as sweeping
    from synth.sweeps import results as sweep_results

    read = open_case(case)
    variations = [sweeping.parse_variation(text) for text in vary]
    if pick and not read.tables.requirements.model_dump(exclude_none=True):
        raise InputError(
            "--pick needs limits to meet", file=case, key="requirements", remedy="Add the table."
        )
    with workers(jobs, scheduler) as mapper, progress() as report:
        points = sweeping.sweep(read, variations, runs, seed, mapper, report)
    table = sweep_results.listing(points, scalars=False)
    show_table(
        [HEADLINES.get(column, column) for column in table.columns],
        ([number(cell, 3) for cell in row] for row in table.rows),
    )
    files, folder = sweep_results.files(read, points), output or default_folder(read, "-sweep")
    if best := sweeping.pick(points):
        setting = ", ".join(f"{key} = {sweeping.spelled(value)}" for key, value in best.setting.items())
        say(f"\nLeast traffic that meets [requirements], in simulation: {setting}")
        if pick:
            files["picked.toml"] = tomli_w.dumps(read.replace(best.setting).document()).encode()
    write_files(folder, files, supersede=("picked.toml",))
    say(f"Wrote {folder}: {', '.join(files)}")
    if not any(point.figures for point in points):
        raise Infeasible("no setting gives a proved design", file=case, remedy="See the status column.")
    if pick and not best:
        raise Infeasible(
            "no setting meets [requirements]", file=case, remedy="Widen the sweep, or relax a limit."
        )
