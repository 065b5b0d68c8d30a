"""Finding and opening design.json, with none of the mathematics imported."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from synth.errors import InputError
from synth.files import read_json

FORMAT = 2
MAX_MEGABYTES = 512
_PARTS = {"method": str, "case": dict, "model": dict, "parameters": dict, "certificates": dict}
_OPTIONAL_PARTS = {"formulas": dict, "calibration": dict}
_IMPLIED_BY_FORMAT_1: dict[str, dict[str, Any]] = {
    "detector": {"start": "known"},
    "disturbance": {"held": True},
}


def design_path(place: Path) -> Path:
    """The design.json that a user means by a folder or by the file itself."""
    path = place if place.suffix == ".json" and place.is_file() else place / "design.json"
    if not path.is_file():
        raise InputError(
            "there is no design.json here", file=place, remedy="Name a folder that `synth design` wrote."
        )
    return path


def migrated(document: Mapping[str, Any]) -> Mapping[str, Any]:
    """The design in the current format, with what an earlier one took for granted written out."""
    if document["format"] != 1:
        return document
    case = dict(document["case"])
    for table, implied in _IMPLIED_BY_FORMAT_1.items():
        if isinstance(case.get(table), dict):
            case[table] = case[table] | implied
    return {**document, "format": FORMAT, "case": case}


def read_design_file(path: Path) -> dict[str, Any]:
    document = read_json(path, MAX_MEGABYTES)
    remedy = "Restore the file, or run `synth design` again."
    if not isinstance(document, dict) or "format" not in document:
        raise InputError("this is not a design", file=path, remedy=remedy)
    if document["format"] not in range(1, FORMAT + 1):
        problem = f"this release reads formats up to {FORMAT}, not {document['format']!r:.20}"
        raise InputError(problem, file=path, key="format", remedy="Upgrade detector-synth.")
    present = {key: kind for key, kind in _OPTIONAL_PARTS.items() if key in document}
    for key, kind in (_PARTS | present).items():
        if not isinstance(document.get(key), kind):
            raise InputError("this part is missing or damaged", file=path, key=key, remedy=remedy)
    return document
