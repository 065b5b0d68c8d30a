from pathlib import Path
from typing import Annotated

import typer

from synth.bundled import bundled_cases
from synth.cli.console import say, show_table
from synth.errors import InputError, suggestion
from synth.files import replacing


def new(
    example: Annotated[str | None, typer.Argument(metavar="[EXAMPLE]", help="Which one to copy.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="CASE", help="Where to write. [default: <example>.toml]"),
    ] = None,
) -> None:
    """List the example cases, or write a commented copy of one."""
    examples = bundled_cases()
    if example is None:
        rows = [
            (name, path.read_text("utf-8").partition("\n")[0].lstrip("# ")) for name, path in examples.items()
        ]
        show_table(("example", "what it is"), rows)
        say("\nCopy one with: synth new EXAMPLE")
        return
    name = example.removesuffix(".toml")
    if name not in examples:
        raise InputError(f"there is no example {example!r}", remedy=suggestion(name, examples))
    target = output or Path()
    target = target / examples[name].name if target.is_dir() else target
    if target.exists():
        raise InputError("this file exists already", file=target, remedy="Choose another name with -o.")
    with replacing(target) as scratch:
        scratch.write_bytes(examples[name].read_bytes())
    say(f"Wrote {target}. Edit it, then run: synth design {target}")
