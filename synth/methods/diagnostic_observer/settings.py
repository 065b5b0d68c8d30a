"""The diagnostic observer's keys in [detector]."""

from typing import Literal

from pydantic import Field

from synth.case.fields import Count, Matrix, NonNegative, Rate
from synth.case.schema import DetectorSettings


class Settings(DetectorSettings):
    """An observer with a constant gain, whose threshold covers disturbances and unsent samples."""

    T: Matrix | None = None
    """The observer estimates T x. T needs full column rank; the identity if absent."""
    V: Matrix | None = None
    """An invertible matrix that mixes the outputs in the residual; the identity if absent."""
    L: Matrix | None = None
    """An observer gain of your own; the optimal gain if absent. A post-filter on the residual makes up the
    difference."""
    threshold: Literal["envelope", "lmi"] = "envelope"
    """`envelope` bounds the healthy residual at every sample. `lmi` is the paper's threshold, its equation
    (35), on the residual's RMS over a window."""
    window: Count = Field(default=20, le=100_000)
    """Samples in the RMS of the `lmi` threshold."""
    disturbance_energy: NonNegative | None = None
    """The 2-norm of d over a window, for the `lmi` threshold; the most that the bounds allow if absent."""
    false_alarm_rate: Rate = 1e-6
    """Chance per sample that [noise] raises an alarm."""
    parity: bool = True
    """Whether parity relations between successive packets are tested as well as the envelope."""
    solver: Literal["auto", "riccati", "clarabel", "scs"] = "auto"
    """How the linear matrix inequalities are solved. `auto` uses Riccati equations, and Clarabel if that
    fails on a small plant."""

    @property
    def windowed(self) -> bool:
        """Whether the alarm comes from the threshold (35)."""
        return self.threshold == "lmi" or self.variant == "published"
