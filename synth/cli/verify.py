from pathlib import Path
from typing import Annotated

import typer

from synth.cli.console import say, show_table
from synth.cli.options import FolderArgument


def verify(
    folder: FolderArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Where to write the verdict. [default: beside the design]"
        ),
    ] = None,
) -> None:
    """Judge a design again from design.json alone."""
    from synth.checking import verification_files, verified
    from synth.cli.summary import show_proofs
    from synth.design_file import design_path, read_design_file
    from synth.files import write_files

    path = design_path(folder)
    document = read_design_file(path)
    verification = verified(document, str(path))
    rows = [
        (
            claim.name,
            claim.verdict + ("" if claim.required else " (informs only)"),
            "-" if claim.margin is None else f"{claim.margin:.3g}",
        )
        for claim in verification.claims
    ]
    show_table(("claim", "verdict", "margin"), rows)
    say()
    show_proofs(verification)
    write_files(
        output or path.parent, verification_files(verification, str(document["case"].get("name", "")))
    )
    say(f"Wrote verification.json, .md and .xml to {output or path.parent}")
    raise typer.Exit(0 if verification.verdict == "proved" else 1)
