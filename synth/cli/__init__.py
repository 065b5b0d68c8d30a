"""The `synth` command. Each module parses, calls and prints, and imports its mathematics late."""

import gc
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from synth.cli import calibrate, check, design, export, identify, new, run, simulate, sweep, verify
from synth.cli.console import refusing, say

app = typer.Typer(
    help="Design, prove, simulate and export fault detectors.",
    epilog="To start: synth new vehicle, then synth design vehicle.toml",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"detector-synth {version('detector-synth')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the release and exit.")
    ] = False,
) -> None:
    """The options that stand before a command."""


_COMMANDS: tuple[Callable[..., None], ...] = (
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
)
for command in _COMMANDS:
    # The list of commands would otherwise cut each sentence short.
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(refusing(command))


def _may_compile(arguments: list[str]) -> bool:
    """The others need not wait for numba to be imported."""
    stepping = {each.__name__ for each in _COMMANDS} - {"new", "verify"}
    return bool(arguments) and arguments[0] in stepping and not {"-h", "--help"} & set(arguments)


def main() -> None:
    # Importing the libraries makes a million lasting objects, which the collector would scan again and again.
    gc.set_threshold(200_000)
    if _may_compile(sys.argv[1:]):
        from synth.cli.compiling import announce_compilation

        announce_compilation()
    try:
        app(prog_name="synth")
    finally:
        gc.freeze()
