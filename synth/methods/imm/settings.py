"""The [detector] table of `method = "imm"`."""

from pydantic import Field

from synth.case.fields import Count, Matrix, Probability, Rate
from synth.case.schema import DetectorSettings


class Settings(DetectorSettings):
    """Interacting Kalman filters for health and for each fault, each with the sensors working and out."""

    amplitude: Matrix | None = None
    """The expected size of each fault: the standard deviation of its amplitude when it appears.
    If absent, a size that stands well clear of the noise; the report lists it."""
    drift: Matrix | None = None
    """Standard deviation of the change in a fault's amplitude per sample. If absent, `amplitude` / 200, or 0
    in the published variant."""
    amplitude_reset: bool = True
    """Whether the estimate of a fault's amplitude starts anew each time that the fault appears. In the
    published variant it never does."""
    fault_transition: Matrix | None = None
    """The Markov transition matrix: the chance per sample of going from the row's mode to the column's, with
    health first and then each fault. If absent, the chance of staying is 0.995 for health and 0.99 for a
    fault (0.9 in the published variant), and the rest is split evenly. A fault whose effect on the readings
    fades is then made up to 1000 times rarer."""
    fault_prior: Matrix | None = None
    """Chance of each of those modes before the first sample; no fault if absent."""
    dropout_probability: Probability = Field(default=0.01, lt=1)
    """Chance per sample that all sensors drop out, and read only noise. With 0, half as many filters run."""
    recovery_probability: Probability = Field(default=0.8, gt=0)
    """Chance per sample that sensors which have dropped out come back."""
    window: Count = Field(default=3, le=10_000)
    """Consecutive samples for which a fault's probability must be over the threshold."""
    threshold: Rate | None = None
    """The probability of a fault that raises the alarm. If absent, it is found from `false_alarm_rate`, or is
    0.5 without that."""
    false_alarm_rate: Rate | None = None
    """The share of healthy samples that may alarm. The threshold for it is found by simulation."""
