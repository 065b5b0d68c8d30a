"""The claims of an attack-robust design."""

from collections.abc import Mapping
from typing import Any

from ...claims import Verification
from . import published, recommended
from .structure import read_design


def check(design: Mapping[str, Any]) -> Verification:
    given = read_design(design)
    variant = given.settings.text("variant", "recommended", "published")
    return (published if variant == "published" else recommended).check(given)
