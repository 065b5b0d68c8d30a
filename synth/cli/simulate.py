from synth.cli.console import progress
from synth.cli.options import Compare, FolderArgument, Jobs, Runs, Scheduler, Seed


def simulate(
    folder: FolderArgument,
    runs: Runs = None,
    seed: Seed = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    compare: Compare = False,
) -> None:
    """Simulate a saved design's scenarios again, and renew its report."""
    from synth import pipeline
    from synth.catalogue import load_design
    from synth.cli.summary import finish
    from synth.design_file import design_path
    from synth.simulation.workers import workers

    made, home = load_design(folder), design_path(folder).parent
    with workers(jobs, scheduler) as mapper, progress() as report:
        outcome = pipeline.simulate(
            made, home, runs=runs, seed=seed, compare=compare, mapper=mapper, progress=report
        )
    finish(outcome)
