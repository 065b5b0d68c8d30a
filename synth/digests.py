"""How the files of a folder name their design, so that none can pass for another design's.

A digest finds a mix-up or an edit. It is no signature: anyone can compute one.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from synth.files import json_bytes

RECORD = "firmware.json"
"""In each folder of firmware: its design, its export, and its files."""
_BINARY = (".bin", ".mat")
_VOUCHED_FOR = (*_BINARY, ".c", ".h", ".hex", ".json")


def design_digest(document: Mapping[str, Any]) -> str:
    """SHA-256 of the content of design.json, whatever its spacing, order of keys and spelling of numbers."""
    content = json.loads(json_bytes(dict(document)), parse_int=float)
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def naming_design(evidence: Mapping[str, Any], digest: str) -> dict[str, Any]:
    return {"format": evidence["format"], "design_digest": digest, **evidence}


def file_digest(name: str, content: bytes) -> str:
    """Version control may change a text file's line ends, so those do not count."""
    return hashlib.sha256(content if name.endswith(_BINARY) else content.replace(b"\r\n", b"\n")).hexdigest()


def with_records(
    sides: Mapping[Any, Mapping[str, bytes]], digest: str, rejection: str | None = None
) -> dict[str, bytes]:
    """The files of each side by their paths, and its record. Pages and build files are the user's to edit."""
    blocks = b"".join(files.get("parameters.bin", b"") for files in sides.values())
    shared = {"format": 1, "design_digest": digest, "export": hashlib.sha256(blocks).hexdigest()}
    shared |= {"rejected": rejection} if rejection else {}
    recorded: dict[str, bytes] = {}
    for side, files in sides.items():
        names = [name for name in files if PurePath(name).suffix in _VOUCHED_FOR or name == "pieces.txt"]
        record = shared | {"files": {name: file_digest(name, files[name]) for name in sorted(names)}}
        recorded |= {f"{side}/{name}": data for name, data in {**files, RECORD: json_bytes(record)}.items()}
    return recorded
