"""The proof checker. It reads design.json alone, shares no code with `synth`, and calls no optimiser."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from verify.claims import Claim, Malformed, Verification

__all__ = ["Claim", "Malformed", "Verification", "check"]


def check(design: Mapping[str, Any]) -> Verification:
    """Judge the content of a design.json."""
    verification: Verification = import_module(f"verify.methods.{design['method'].replace('-', '_')}").check(
        design
    )
    return verification
