"""The keys of [detector] that choose a test."""

from typing import Literal

from pydantic import Field

from synth.case.fields import Count, Positive, Rate
from synth.case.schema import DetectorSettings

Evaluation = Literal["chi-square", "score", "rms", "cusum", "glr"]


class EvaluationSettings(DetectorSettings):
    evaluation: Evaluation = "chi-square"
    """The test on the innovations: their normalised energy (`chi-square`), their mean (`score`), their plain
    RMS (`rms`), their cumulative sum (`cusum`), or the generalised likelihood ratio of a step in each fault
    (`glr`)."""
    window: Count | None = Field(default=None, le=10_000)
    """The test's window, in samples. If absent, 1 for `chi-square`, and 20 for `score` and `rms`."""
    false_alarm_rate: Rate = 0.001
    """Share of healthy samples over the threshold, before `persistence` and `release`."""
    threshold: Positive | None = None
    """A threshold of your own, in place of the one that `false_alarm_rate` gives."""
    drift: Positive = 0.25
    """What `cusum` subtracts at each step, in standard deviations. Set it to half the shift of the mean that
    you want found soonest."""
    ceiling: Positive = 30.0
    """The most that `cusum` accumulates, which limits how long an alarm outlasts its fault."""
    candidates: Count = Field(default=10, le=1000)
    """How many possible onset times `glr` tests for each fault."""
    spacing: Count = 10
    """Samples from one of those onset times to the next."""

    @property
    def span(self) -> int:
        """The window's length; 1 for the tests that have none."""
        if self.evaluation in ("cusum", "glr"):
            return 1
        return self.window or (1 if self.evaluation == "chi-square" else 20)

    @property
    def memory(self) -> int:
        """About how many samples the statistic takes to forget its start."""
        lengths = {"cusum": round(min(self.drift**-2 * 4, 10_000)), "glr": self.candidates * self.spacing}
        return lengths.get(self.evaluation, self.span)
