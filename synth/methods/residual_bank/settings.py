"""The residual bank's keys in [detector]."""

from pydantic import Field

from synth.case.fields import Count, Matrix, Probability, Rate
from synth.case.schema import DetectorSettings


class Settings(DetectorSettings):
    """Scalar residuals that each ignore some faults, so that those which fire name the fault."""

    structure: Matrix | None = None
    """The fault signature matrix, residuals x faults: 1 to respond, 0 to ignore. If absent, a small set of
    residuals that tells apart as many faults as possible."""
    decouple: tuple[Count, ...] | None = None
    """The disturbances to ignore at any size, counted from 1. The thresholds cover the rest up to their
    bounds. If absent, all that can be ignored."""
    poles: Matrix | None = None
    """The residual filters' poles, real and in the z-plane; 0 is deadbeat. The last is repeated as often as
    needed. The optimal ones if absent."""
    least_sensitivity: Probability = 0.25
    """The share of the best sensitivity that must be kept when the design lowers a residual's order or leaves
    a residual out."""
    false_alarm_rate: Rate = 1e-6
    """Chance per sample that [noise] raises an alarm."""
    memory: Count = Field(default=10, le=10_000)
    """A residual that fires rules out the faults that it ignores, for so many samples."""
