"""Exporting into a design's folder: only what was accepted, and only beside its own design.json."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from synth.audit import missed_requirements, was_simulated
from synth.catalogue import METHODS
from synth.checking import verification_files, verified
from synth.design_file import design_path, read_design_file
from synth.designs import Design, from_document
from synth.digests import design_digest
from synth.errors import Infeasible, InputError, blaming, suggestion
from synth.export import FOLDERS, Firmware, Options, export
from synth.export.packages import KINDS, kinds_in
from synth.export.reading import blocks_in, obstacle_to_loading
from synth.export.targets import Budget, NoToolchain, measure, sides_for
from synth.files import json_bytes, write_files
from synth.simulation.validation import Progress, silently


@dataclass(frozen=True)
class Order:
    options: Options = field(default_factory=Options)
    target: str | None = None
    """Where to run the test vectors and measure the build."""
    packages: tuple[str, ...] = ()
    fielded: tuple[Path, ...] = ()
    """Earlier exports, whose builds must be able to load the new blocks."""
    force: bool = False
    """Whether to export a design that was rejected."""
    missed: tuple[str, ...] = ()
    """Requirements known to be missed, beside those that the folder's validation names."""


@dataclass(frozen=True)
class Shipment:
    design: Design
    folder: Path
    firmware: Firmware
    packages: tuple[str, ...]
    budgets: Mapping[str, Budget]
    """By side, if a target was measured."""
    warnings: tuple[str, ...]


def ship_saved(place: Path, order: Order, progress: Progress = silently) -> Shipment:
    """Export the design that lies in a folder."""
    path = design_path(place)
    document = read_design_file(path)
    shipment = _ship(document, path, order, progress)
    if _has_requirements(shipment.design) and not was_simulated(path.parent, design_digest(document)):
        unjudged = "this design's [requirements] have not been judged. Run `synth simulate` for that."
        return replace(shipment, warnings=(*shipment.warnings, unjudged))
    return shipment


def _has_requirements(design: Design) -> bool:
    return any(limit is not None for _, limit in design.case.tables.requirements)


def ship(made: Design, folder: Path, order: Order, progress: Progress = silently) -> Shipment:
    """Export a design into a folder that holds either that design or none."""
    path, document = folder / "design.json", saved_form(made, folder)
    if document is None and path.exists():
        remedy = "Name another folder, or replace that design with `save`."
        raise InputError("this is another design", file=path, remedy=remedy)
    return _ship(document or made.document(), path, order, progress)


def saved_form(made: Design, folder: Path) -> Mapping[str, Any] | None:
    """The folder's design.json, if it is this design. An earlier release spelt the same design otherwise."""
    path = folder / "design.json"
    if not path.exists():
        return None
    saved, own = read_design_file(path), design_digest(made.document())
    if (
        design_digest(saved) == own
        or design_digest(from_document(saved, str(path), METHODS).document()) == own
    ):
        return saved
    return None


def _ship(document: Mapping[str, Any], path: Path, order: Order, progress: Progress) -> Shipment:
    folder, digest = path.parent, design_digest(document)
    for kind in set(order.packages) - set(KINDS):
        raise InputError(f"there is no package {kind!r}", key="--package", remedy=suggestion(kind, KINDS))
    fielded = [block for place in order.fielded for block in _fielded_blocks(place)]
    with blaming(path):
        progress("Verifying", 0.0)
        verification = verified(document, str(path))
        unproved = [claim.name for claim in verification.failures]
        rejection = rejection_of(unproved, [*order.missed, *missed_requirements(folder, digest)])
        if rejection and not order.force:
            where = "Run `synth verify` to see why" if unproved else "Simulate it to see by how much"
            remedy = f"{where}. --force (in Python, force=True) exports it all the same."
            raise Infeasible(f"not exported, because {rejection}", remedy=remedy)
        progress("Rounding", 0.0)
        design = from_document(document, str(path), METHODS)
        firmware = export(design, order.options, digest=digest, rejection=rejection)
        _require_loadable(fielded, firmware)
        warnings = [f"this design was rejected, because {rejection}."] if rejection else []
        warnings += _outgrown(folder, firmware)
        budgets: dict[str, Budget] = {}
        if target := order.target:
            progress(f"Building for {target}", 0.0)
            try:
                budgets = {side: measure(firmware.files, side, target) for side in sides_for(target)}
            except NoToolchain as missing:
                warnings.append(f"nothing was measured for {target}: {missing}")
    packages = tuple(sorted({*order.packages, *kinds_in(folder)}))
    files = firmware.files | firmware.packaged(packages)
    files |= verification_files(verification, design.case.name, digest)
    files |= {} if path.exists() else {path.name: json_bytes(dict(document))}
    write_files(folder, files, supersede=FOLDERS)
    return Shipment(design, folder, firmware, packages, budgets, tuple(warnings))


def rejection_of(unproved: list[str], missed: list[str]) -> str | None:
    if unproved:
        return f"these claims are not proved: {', '.join(unproved)}"
    return f"it missed these requirements in simulation: {', '.join(missed)}" if missed else None


def _fielded_blocks(place: Path) -> list[Path]:
    if blocks := blocks_in(place):
        return blocks
    remedy = "Name the folder from which the firmware in the field was built."
    raise InputError("there is no parameters.bin here", file=place, key="--fielded", remedy=remedy)


def _require_loadable(fielded: list[Path], firmware: Firmware) -> None:
    for block in fielded:
        if obstacle := obstacle_to_loading(block, firmware.files):
            problem = f"not exported, because firmware built with {block} could not load it: {obstacle}"
            remedy = "Give the --number and --range of that export, or leave out --fielded and flash anew."
            raise Infeasible(problem, remedy=remedy)


def _outgrown(folder: Path, firmware: Firmware) -> list[str]:
    """A warning for each side whose export, about to be replaced, would not load the new block."""
    try:
        obstacles = [obstacle_to_loading(block, firmware.files) for block in blocks_in(folder)]
    except InputError:  # A damaged export is the very thing that a new one mends.
        return []
    return [f"a build of the earlier export cannot load the new block: {each}." for each in obstacles if each]
