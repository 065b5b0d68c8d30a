"""The [detector] table of `method = "tobit"`."""

from synth.methods.evaluation.settings import Evaluation, EvaluationSettings
from synth.methods.start.opening import FORGOTTEN, KNOWN_ENOUGH


class Settings(EvaluationSettings):
    """A Kalman filter for readings that [sensor] distorts or censors."""

    evaluation: Evaluation = "score"
    """What is tested: the mean of the readings' scores, their match with a step in each fault (`glr`),
    their cumulative sum, their energy (`chi-square`), or the residual's plain `rms`, which the published
    variant always uses."""

    @property
    def handed_over(self) -> float:
        """The share of an unknown start's error that may be left when the test begins."""
        return FORGOTTEN if self.in_effect.evaluation == "rms" else KNOWN_ENOUGH

    @property
    def in_effect(self) -> "Settings":
        return self.model_copy(update={"evaluation": "rms"}) if self.variant == "published" else self
