"""The [detector] table of `method = "tobit"`."""

from synth.methods.evaluation.settings import Evaluation, EvaluationSettings
from synth.methods.start.opening import FORGOTTEN, KNOWN_ENOUGH


class Settings(EvaluationSettings):
    """A Kalman filter for readings that [sensor] distorts or censors."""

    evaluation: Evaluation = "score"
    """The test on the readings' scores, which take the place of innovations: their mean (`score`), their
    energy (`chi-square`), their cumulative sum (`cusum`), or their match with a step in each fault (`glr`).
    `rms` tests the plain residual, as the published variant always does."""

    @property
    def handed_over(self) -> float:
        """The share of an unknown start's error that may be left when the test begins."""
        return FORGOTTEN if self.in_effect.evaluation == "rms" else KNOWN_ENOUGH

    @property
    def in_effect(self) -> "Settings":
        return self.model_copy(update={"evaluation": "rms"}) if self.variant == "published" else self
