"""node/ and remote/: parameter files, and the C runtime with its test vectors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

from synth.designs import Design
from synth.digests import design_digest, with_records
from synth.errors import Infeasible
from synth.export.builds import Build, Options, lay_out, make_builds
from synth.export.layout import LONGEST_IN_PIECES, intel_hex, pieces
from synth.export.packages import FOLDER, Library, package_files
from synth.export.parameter_files import data_files, describe, design_header
from synth.export.program import Program, find_program
from synth.export.sources import RUNTIME, check_files, gather, linker_symbols
from synth.export.stimulus import Stimulus, Survey
from synth.export.text import identifier, render
from synth.export.vectors import clearest, make_vectors

__all__ = ["FOLDERS", "Firmware", "Options", "export", "firmware", "firmware_files"]

FOLDERS = ("node/", "remote/", f"{FOLDER}/")
"""What an export replaces in a design's folder."""
_ATTEMPTS = 6
_LINKER_TAGS = {"node": "tx", "remote": "rx"}


@dataclass(frozen=True)
class Firmware:
    files: dict[str, bytes]
    """By their paths below the design's folder, such as "node/Makefile"."""
    libraries: tuple[Library, ...] = ()
    obstacle: str | None = None
    """Why there are parameter files but no C, if so."""

    @property
    def builds(self) -> tuple[Build, ...]:
        return tuple(library.build for library in self.libraries)

    def packaged(self, kinds: Iterable[str]) -> dict[str, bytes]:
        """The further files that make each side a library of these kinds."""
        packages = (package_files(kind, library, self.files) for kind in kinds for library in self.libraries)
        return {path: content for package in packages for path, content in package.items()}

    @property
    def formats(self) -> str | None:
        """For the user: which number format each side got, and why if it is not the usual one."""
        if not self.builds:
            return None
        node, remote = (build.own.arithmetic.name for build in self.builds)
        which = f"node/ is in {node} and remote/ in {remote}"
        which = f"node/ and remote/ are in {node}" if node == remote else which
        return f"{which}, because {shortfall}." if (shortfall := self.builds[0].shortfall) else f"{which}."


def export(
    design: Design,
    options: Options | None = None,
    program: Program | None = None,
    *,
    digest: str | None = None,
    rejection: str | None = None,
) -> Firmware:
    """Both sides with their C. Raises Infeasible if that would break one of the design's promises.

    `digest` is that of the design.json that was read, if one was. `rejection` marks a forced export.
    """
    digest = digest or design_digest(design.document())
    options, program = options or Options(), program or find_program(design)
    survey = Survey(design)
    first = survey.stimulus(0)
    healthy, faulty = (survey.peaks(first, faulty=faulty) for faulty in (False, True))
    builds = make_builds(design, program, options, healthy, faulty)
    run = clearest(design, builds, chain([first], map(survey.stimulus, range(1, _ATTEMPTS))))
    document, prefix = describe(design), options.prefix or identifier(design.case.name)
    shared = {"design.h": design_header(document, prefix)}
    values = {"document": document, "digest": digest, "rejection": rejection}
    libraries = tuple(_library(design, build, prefix) for build in builds)
    sides = {each.build.side: shared | _side_files(design, each, run, values) for each in libraries}
    return Firmware(with_records(sides, digest, rejection), libraries)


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
    recorded = with_records({"node": files, "remote": files}, design_digest(design.document()))
    return Firmware(recorded, obstacle=obstacle)


def firmware_files(design: Design) -> dict[str, bytes]:
    return firmware(design).files


def _library(design: Design, build: Build, prefix: str) -> Library:
    ends = [RUNTIME / name for name, end in (("node.h", build.node), ("remote.h", build.remote)) if end]
    ends += [RUNTIME / "turns.h"] * bool(design.case.tables.plant.period)
    updates = [RUNTIME / "designed.h", RUNTIME / "pieces.h"]
    runtime = gather([*updates, *ends, *(part.header for part in build.parts.values())])
    runtime |= {name: text for part in build.parts.values() for name, text in part.sources.items()}
    name = f"{prefix}_{build.side}"
    if f"{name}.h".lower() in runtime:  # As for a case that is called after its method.
        name += "_side"
    return Library(name, f"{prefix}_{_LINKER_TAGS[build.side]}", build, design.model.dt, runtime)


def _side_files(
    design: Design, library: Library, run: Stimulus, given: Mapping[str, Any]
) -> dict[str, bytes]:
    build, sources = library.build, {**library.runtime, **check_files()}
    layout = lay_out(design, build, run)
    block = layout.block()
    values = {
        **given,
        "name": design.case.name,
        "model": design.model,
        "periods": design.case.tables.plant.period or {},
        "watches_applied_input": design.case.watches_applied_input,
        "library": library,
        "build": build,
        "layout": layout,
        "block_size": len(block),
        "runtime": library.compiled,
        "prefix": library.prefix,
        "symbols": linker_symbols(sources.values()),
        "vectors": make_vectors(design, build, run),
    }
    rounded = {
        "number": build.own.arithmetic.name,
        "layout": layout.identifier,
        "link": dict(layout.link),
        "values": {field.name: field.values.tolist() for field in layout.fields},
    }
    generated = ("layout.h", "parameters.h", "vectors.h", "Makefile", "CMakeLists.txt", "README.md")
    return {
        **{name: text.encode() for name, text in sources.items()},
        **{name: render(name, **values) for name in generated},
        f"{library.name}.h": render("library.h", **values),
        f"synth_{build.side}_mark.h": render("mark.h", **values),
        **data_files({**given["document"], "runtime": rounded}),
        "parameters.bin": block,
        "parameters.hex": intel_hex(block),
        **({"pieces.txt": pieces(block)} if len(block) <= LONGEST_IN_PIECES else {}),
    }
