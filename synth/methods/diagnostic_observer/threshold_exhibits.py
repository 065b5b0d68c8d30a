"""The two thresholds side by side."""

from typing import TYPE_CHECKING

from synth.exhibits import Exhibit
from synth.methods.protocol import Effort

if TYPE_CHECKING:
    from synth.designs import Design


def threshold_exhibits(design: "Design", effort: Effort) -> list[Exhibit]:
    return []
