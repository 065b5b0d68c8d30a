"""node/ and remote/: parameter files, and the C runtime with its test vectors."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

from synth.designs import Design
from synth.errors import Infeasible
from synth.export.builds import Build, Options, lay_out, make_builds
from synth.export.layout import LONGEST_IN_PIECES, intel_hex, pieces
from synth.export.parameter_files import data_files, describe, design_header
from synth.export.program import Program, find_program
from synth.export.sources import RUNTIME, check_files, gather, linker_symbols
from synth.export.stimulus import Stimulus, Survey
from synth.export.text import identifier, render
from synth.export.vectors import clearest, make_vectors

__all__ = ["Firmware", "Options", "export", "firmware", "firmware_files"]

_ATTEMPTS = 6
_LINKER_TAGS = {"node": "tx", "remote": "rx"}


@dataclass(frozen=True)
class Firmware:
    files: dict[str, bytes]
    """By their paths below the design's folder, such as "node/Makefile"."""
    builds: tuple[Build, ...] = ()
    obstacle: str | None = None
    """Why there are parameter files but no C, if so."""

    @property
    def formats(self) -> str | None:
        """For the user: which number format each side got, and why if it is not the usual one."""
        if not self.builds:
            return None
        node, remote = (build.own.arithmetic.name for build in self.builds)
        which = f"node/ is in {node} and remote/ in {remote}"
        which = f"node/ and remote/ are in {node}" if node == remote else which
        return f"{which}, because {shortfall}." if (shortfall := self.builds[0].shortfall) else f"{which}."


def export(design: Design, options: Options | None = None, program: Program | None = None) -> Firmware:
    """Both sides with their C. Raises Infeasible if that would break one of the design's promises."""
    options, program = options or Options(), program or find_program(design)
    survey = Survey(design)
    first = survey.stimulus(0)
    healthy, faulty = (survey.peaks(first, faulty=faulty) for faulty in (False, True))
    builds = make_builds(design, program, options, healthy, faulty)
    run = clearest(design, builds, chain([first], map(survey.stimulus, range(1, _ATTEMPTS))))
    document, prefix = describe(design), options.prefix or identifier(design.case.name)
    shared = {"design.h": design_header(document, prefix)}
    sides = {build.side: shared | _side_files(design, build, run, document, prefix) for build in builds}
    return Firmware(_in_folders(sides), builds)


def firmware(design: Design) -> Firmware:
    """The default export, or where that is refused the parameter files and a page that says why."""
    try:
        return export(design)
    except Infeasible as refusal:
        obstacle = str(Infeasible(refusal.problem, remedy=refusal.remedy))
    document = describe(design)
    files = data_files(document) | {
        "design.h": design_header(document, identifier(design.case.name)),
        "README.md": render("no_runtime.md", name=design.case.name, obstacle=obstacle),
    }
    return Firmware(_in_folders({"node": files, "remote": files}), obstacle=obstacle)


def firmware_files(design: Design) -> dict[str, bytes]:
    return firmware(design).files


def _in_folders(sides: Mapping[Any, Mapping[str, bytes]]) -> dict[str, bytes]:
    return {f"{side}/{name}": content for side, files in sides.items() for name, content in files.items()}


def _side_files(
    design: Design, build: Build, run: Stimulus, document: Mapping[str, Any], prefix: str
) -> dict[str, bytes]:
    layout = lay_out(design, build, run)
    ends = [RUNTIME / name for name, end in (("node.h", build.node), ("remote.h", build.remote)) if end]
    updates = [RUNTIME / "designed.h", RUNTIME / "pieces.h"]
    sources = gather([*updates, *ends, *(part.header for part in build.parts.values())])
    runtime = [name for name in sources if name.endswith(".c")]
    sources |= check_files()
    block = layout.block()
    values = {
        "name": design.case.name,
        "model": design.model,
        "document": document,
        "build": build,
        "layout": layout,
        "block_size": len(block),
        "runtime": runtime,
        "prefix": f"{prefix}_{_LINKER_TAGS[build.side]}",
        "symbols": linker_symbols(sources.values()),
        "vectors": make_vectors(design, build, run),
    }
    rounded = {
        "number": build.own.arithmetic.name,
        "layout": layout.identifier,
        "values": {field.name: field.values.tolist() for field in layout.fields},
    }
    generated = ("layout.h", "parameters.h", "vectors.h", "Makefile", "README.md")
    return {
        **{name: text.encode() for name, text in sources.items()},
        **{name: render(name, **values) for name in generated},
        **data_files({**document, "runtime": rounded}),
        "parameters.bin": block,
        "parameters.hex": intel_hex(block),
        **({"pieces.txt": pieces(block)} if len(block) <= LONGEST_IN_PIECES else {}),
    }
