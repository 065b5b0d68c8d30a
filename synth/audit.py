"""Whether the firmware and the validation in a design's folder are that design's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from synth.apart import Claim, Verification
from synth.checking import verified
from synth.design_file import MAX_MEGABYTES, design_path, read_design_file
from synth.digests import RECORD, design_digest, file_digest
from synth.errors import InputError, SynthError
from synth.files import check_readable, read_json

_PARAMETER_FILES = (
    *("design.h", "layout.h", "pieces.txt"),
    *(f"parameters.{suffix}" for suffix in ("bin", "h", "hex", "json", "mat")),
)


@dataclass(frozen=True)
class Audit:
    name: str
    digest: str
    verification: Verification
    """The design's claims, and one more that is refuted if the firmware is not the design's."""
    firmware: tuple[str, ...] = ()
    """The folders that were found to hold this design's firmware."""
    warnings: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        return self.verification.verdict


def audit(place: Path) -> Audit:
    """Judge the design in a folder, and what lies beside it. A file of another name is judged alone."""
    path = design_path(place)
    document = read_design_file(path)
    verification, digest = verified(document, str(path)), design_digest(document)
    result = partial(Audit, str(document["case"].get("name", "")), digest)
    if path.name != "design.json":
        return result(verification)
    folder = path.parent
    places = [folder / "node", folder / "remote", *sorted(folder.glob("packages/*/*/src/*/"))]
    sides = {
        side.relative_to(folder).as_posix(): side
        for side in places
        if any((side / name).exists() for name in _PARAMETER_FILES)
    }
    warnings = tuple(_doubts_of_validation(folder, digest))
    if faults := list(_faults_of_firmware(sides, document, digest)):
        claim = Claim(
            "firmware is this design's",
            "The firmware beside the design was exported from it, and has not changed since.",
            "refuted",
            "digests",
            detail=f"{' '.join(faults)} Run `synth export` to write it again.",
        )
        return result(verification + Verification((claim,)), (), warnings)
    holders = dict.fromkeys(name.partition("/")[0] + "/" for name in sides)
    return result(verification, tuple(holders), warnings)


def missed_requirements(folder: Path, digest: str) -> list[str]:
    """By the folder's validation, unless that names another design."""
    validation = _table(folder / "validation.json")
    if validation.get("verdict") != "missed" or validation.get("design_digest", digest) != digest:
        return []
    try:
        names = [str(each["name"]) for each in validation["requirements"] if each["verdict"] == "missed"]
    except (LookupError, TypeError):
        names = []
    return names or ["see validation.json"]


def was_simulated(folder: Path, digest: str) -> bool:
    validation = _table(folder / "validation.json")
    return bool(validation.get("scenarios")) and validation.get("design_digest", digest) == digest


def _doubts_of_validation(folder: Path, digest: str) -> Iterator[str]:
    if not (folder / "validation.json").exists():
        return
    validation, remedy = _table(folder / "validation.json"), "Run `synth simulate` to renew it."
    if "verdict" not in validation:
        yield f"validation.json is damaged. {remedy}"
    elif "design_digest" not in validation:
        yield f"validation.json is from an earlier release, and does not name its design. {remedy}"
    elif validation["design_digest"] != digest:
        yield f"validation.json is stale, and so is report.html: it is of another design. {remedy}"
    if missed := missed_requirements(folder, digest):
        yield f"the design was rejected in simulation, for these requirements: {', '.join(missed)}."


def _faults_of_firmware(sides: Mapping[str, Path], document: Mapping[str, Any], digest: str) -> Iterator[str]:
    exports = {}
    for name, side in sides.items():
        record = _table(side / RECORD)
        if not (side / RECORD).exists():
            yield from (f"{name}/{fault}." for fault in _faults_without_record(side, document))
        elif record.get("format") != 1 or not isinstance(record.get("files"), dict):
            yield f"{name}/{RECORD} is damaged, or from a later release."
        elif record.get("design_digest") != digest:
            yield f"{name}/ was exported from another design."
        else:
            exports[name] = str(record.get("export"))
            if changed := _changed(side, record["files"]):
                yield f"In {name}/, these are not as they were exported: {', '.join(changed)}."
    if len(set(exports.values())) > 1:
        yield f"{', '.join(f'{name}/' for name in exports)} are not all from one export."


def _changed(side: Path, digests: Mapping[str, Any]) -> list[str]:
    """A file that was deleted cannot mislead, and the user's own files do not count."""
    ours = [path for path in sorted(side.iterdir()) if path.name in (*digests, *_PARAMETER_FILES)]
    for path in ours:
        check_readable(path, 4 * MAX_MEGABYTES)
    return [path.name for path in ours if file_digest(path.name, path.read_bytes()) != digests.get(path.name)]


def _faults_without_record(side: Path, document: Mapping[str, Any]) -> list[str]:
    from synth.catalogue import METHODS
    from synth.designs import from_document
    from synth.export.reading import faults_of_content

    try:
        design = from_document(document, str(side.parent / "design.json"), METHODS)
    except SynthError as error:
        return [f" cannot be of a design that does not open ({error.problem})"]
    return list(faults_of_content(side, design))


def _table(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        content = read_json(path, MAX_MEGABYTES)
    except InputError:
        return {}
    return content if isinstance(content, dict) else {}
