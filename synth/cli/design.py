from synth.cli.console import progress
from synth.cli.options import CaseArgument, Compare, Destination, Runs, Seed, open_case


def design(
    case: CaseArgument,
    output: Destination = None,
    runs: Runs = None,
    seed: Seed = 0,
    compare: Compare = False,
) -> None:
    """Design, prove and simulate a detector; write its C and a report."""
    from synth import pipeline
    from synth.cli.summary import finish
    from synth.designs import synthesise

    read = open_case(case)
    with progress() as report:
        report("Synthesising", 0.0)
        made = synthesise(read)
        folder = output or pipeline.default_folder(read)
        outcome = pipeline.deliver(made, folder, runs=runs, seed=seed, compare=compare, progress=report)
    finish(outcome)
