"""Calling the proof checker and filing its verdict. Needs none of the synthesis."""

from collections.abc import Mapping
from typing import Any

from synth.apart import Malformed, Verification, check, junit, markdown
from synth.digests import naming_design
from synth.errors import InputError
from synth.files import json_bytes


def verified(document: Mapping[str, Any], source: str) -> Verification:
    try:
        return check(document)
    except Malformed as error:
        raise InputError(
            str(error), file=source, remedy="Restore the file, or run `synth design` again."
        ) from None


def verification_files(verification: Verification, name: str, digest: str) -> dict[str, bytes]:
    document = naming_design(verification.document(), digest)
    return {
        "verification.json": json_bytes(document),
        "verification.md": markdown(document, name).encode(),
        "verification.xml": junit(document, name).encode(),
    }
