"""The claims of an attack-robust design."""

from collections.abc import Mapping
from typing import Any

from ...claims import Verification
from ..real_plants import hold_assumption, tolerances_simulated
from ..stated_sizes import check_stated_sizes
from . import published, recommended
from .structure import read_design


def check(design: Mapping[str, Any]) -> Verification:
    given = read_design(design)
    variant = given.settings.text("variant", "recommended", "published")
    if variant == "recommended":
        return recommended.check(given)
    held = Verification((), hold_assumption(given.case)) + check_stated_sizes(given.document)
    return published.check(given) + held + tolerances_simulated(given.document)
