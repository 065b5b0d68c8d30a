"""The `synth` command. Each module parses, calls and prints, and imports its mathematics late."""

import gc

import typer

from synth.cli import calibrate, check, design, export, identify, new, run, simulate, sweep, verify
from synth.cli.console import refusing

app = typer.Typer(
    help="Design, prove, simulate and export fault detectors.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    new.new,
    check.check,
    design.design,
    verify.verify,
    simulate.simulate,
    sweep.sweep,
    export.export,
    run.run,
    calibrate.calibrate,
    identify.identify,
):
    app.command()(refusing(command))


def main() -> None:
    # Importing the libraries makes a million lasting objects, which the collector would scan again and again.
    gc.set_threshold(200_000)
    try:
        app(prog_name="synth")
    finally:
        gc.freeze()
