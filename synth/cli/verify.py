from pathlib import Path
from typing import Annotated

import typer

from synth.cli.console import say, show_table, warn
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
    """Prove a saved design again, and check that its firmware matches."""
    from synth.audit import audit
    from synth.checking import verification_files
    from synth.cli.summary import show_proofs
    from synth.design_file import design_path
    from synth.files import write_files

    found, place = audit(folder), output or design_path(folder).parent
    verification = found.verification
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
    if found.firmware:
        say(f"This design's firmware is in {', '.join(found.firmware)}.")
    warn(found.warnings)
    write_files(place, verification_files(verification, found.name, found.digest))
    say(f"Wrote verification.json, .md and .xml to {place}")
    raise typer.Exit(0 if verification.verdict == "proved" else 1)
