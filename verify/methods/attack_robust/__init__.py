"""The claims of an attack-robust design."""

from collections.abc import Mapping
from typing import Any

from verify.claims import Verification
from verify.methods.attack_robust import published, recommended
from verify.methods.attack_robust.structure import read_design


def check(design: Mapping[str, Any]) -> Verification:
    given = read_design(design)
    variant = given.settings.text("variant", "recommended", "published")
    return (published if variant == "published" else recommended).check(given)
