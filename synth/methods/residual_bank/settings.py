"""The residual bank's keys in [detector]."""

from pydantic import Field

from synth.case.fields import Count, Matrix, Probability, Rate
from synth.case.schema import DetectorSettings


class Settings(DetectorSettings):
    """Scalar residuals that each ignore some faults, so that those which fire name the fault."""

    structure: Matrix | None = None
    """Residuals x faults: 1 to respond, 0 to ignore. If absent, a small set that isolates all it can."""
    decouple: tuple[Count, ...] | None = None
    """Which disturbances to ignore, counted from 1; the rest are attenuated. If absent, all that can be."""
    poles: Matrix | None = None
    """Real poles in the z-plane, of which the last is repeated; 0 is deadbeat. The optimal ones if absent."""
    least_sensitivity: Probability = 0.25
    """The share of the best sensitivity to keep when saving on residuals and on their order."""
    false_alarm_rate: Rate = 1e-6
    """Chance per sample that [noise] raises an alarm."""
    memory: Count = Field(default=10, le=10_000)
    """Samples for which a residual that fired counts against the faults that it ignores."""
