"""The [detector] table of `method = "imm"`."""

from pydantic import Field

from synth.case.fields import Count, Matrix, Probability, Rate
from synth.case.schema import DetectorSettings


class Settings(DetectorSettings):
    """A Kalman filter for each fault and for none, with the sensors working and with them dropped out."""

    amplitude: Matrix | None = None
    """The expected size of each fault: the standard deviation of its amplitude when it appears.
    If absent, a size that stands well clear of the noise; the report lists it."""
    drift: Matrix | None = None
    """Standard deviation of an amplitude's change per sample; `amplitude` / 200 if absent (published: 0)."""
    amplitude_reset: bool = True
    """Whether a fault that appears starts from a fresh amplitude. The published variant never does that."""
    fault_transition: Matrix | None = None
    """Chance per sample of going from the row's mode to the column's: no fault first, then each fault.
    If absent, health lasts with 0.995 and a fault with 0.99 (published: 0.9); the rest is split evenly.
    A fault whose trace fades is then made up to 1000 times rarer."""
    fault_prior: Matrix | None = None
    """Chance of each of those modes before the first sample; no fault if absent."""
    dropout_probability: Probability = Field(default=0.01, lt=1)
    """Chance per sample that the sensors drop out together and read noise alone. 0 halves the filters."""
    recovery_probability: Probability = Field(default=0.8, gt=0)
    """Chance per sample that they come back."""
    window: Count = Field(default=3, le=10_000)
    """Consecutive samples for which a probability must be over the threshold."""
    threshold: Rate | None = None
    """The probability that raises the alarm; if absent, what `false_alarm_rate` asks for, or else 0.5."""
    false_alarm_rate: Rate | None = None
    """Alarms per healthy sample, for which the threshold is found by simulation."""
