"""The diagnostic observer's keys in [detector]."""

from typing import Literal

from pydantic import Field

from synth.case.fields import Count, Matrix, NonNegative, Rate
from synth.case.schema import DetectorSettings


class Settings(DetectorSettings):
    """An observer with a constant gain, whose threshold covers disturbances and unsent samples."""

    T: Matrix | None = None
    """The observer estimates T x. It needs full column rank; the identity if absent."""
    V: Matrix | None = None
    """Invertible mixing of the outputs; the identity if absent."""
    L: Matrix | None = None
    """A gain of your own, which a post-filter then makes optimal; the optimal gain if absent."""
    threshold: Literal["envelope", "lmi"] = "envelope"
    """A bound that holds at every sample, or the paper's threshold (35) on a window's RMS."""
    window: Count = Field(default=20, le=100_000)
    """Samples in the RMS of the `lmi` threshold."""
    disturbance_energy: NonNegative | None = None
    """The 2-norm of d over a window, for the `lmi` threshold; the most that the bounds allow if absent."""
    false_alarm_rate: Rate = 1e-6
    """Chance per sample that [noise] raises an alarm."""
    parity: bool = True
    """Whether the envelope also tests parity relations between packets."""
    solver: Literal["auto", "riccati", "clarabel", "scs"] = "auto"
    """How the LMIs are solved. `auto` is the Riccati route, then Clarabel if that fails on a small plant."""

    @property
    def windowed(self) -> bool:
        """Whether the alarm comes from the threshold (35)."""
        return self.threshold == "lmi" or self.variant == "published"
