"""node/ and remote/: parameter files, and the C runtime with its test vectors."""

from dataclasses import dataclass

from synth.designs import Design
from synth.export.parameter_files import data_files, describe, design_header
from synth.export.text import identifier, render


@dataclass(frozen=True)
class Firmware:
    files: dict[str, bytes]
    obstacle: str | None = None
    """Why there are parameter files but no C, if so."""


def firmware(design: Design) -> Firmware:
    document, obstacle = describe(design), "this method has none."
    files = data_files(document) | {
        "design.h": design_header(document, identifier(design.case.name)),
        "README.md": render("no_runtime.md", name=design.case.name, obstacle=obstacle),
    }
    return Firmware(
        {f"{side}/{name}": files[name] for side in ("node", "remote") for name in files}, obstacle
    )


def firmware_files(design: Design) -> dict[str, bytes]:
    return firmware(design).files
