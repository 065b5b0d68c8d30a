"""Calling the proof checker and filing its verdict. Needs none of the synthesis."""

from collections.abc import Mapping
from typing import Any

import verify
from reports.verification import junit, markdown
from synth.errors import InputError
from synth.files import json_bytes


def verified(document: Mapping[str, Any], source: str) -> verify.Verification:
    try:
        return verify.check(document)
    except verify.Malformed as error:
        raise InputError(
            str(error), file=source, remedy="Restore the file, or run `synth design` again."
        ) from None


def verification_files(verification: verify.Verification, name: str) -> dict[str, bytes]:
    document = verification.document()
    return {
        "verification.json": json_bytes(document),
        "verification.md": markdown(document, name).encode(),
        "verification.xml": junit(document, name).encode(),
    }
