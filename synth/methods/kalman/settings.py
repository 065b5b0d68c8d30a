"""The Kalman detector's [detector] table, and its parameters."""

from pydantic import StrictBool

from synth.arrays import Array, Record
from synth.case import Case
from synth.methods.evaluation.settings import EvaluationSettings
from synth.methods.evaluation.thresholds import Threshold


class Settings(EvaluationSettings):
    """A Kalman filter whose innovations are tested at a stated false-alarm rate."""

    freeze: StrictBool = False
    """Skip the update while the test fails. The filter then cannot absorb a fault, and the alarm
    clears with it; but a true jump of the state stays alarmed for long."""
    watch: tuple[str, ...] = ()
    """Outputs that never update the filter, so that it cannot absorb their bias. Only they are tested."""

    @property
    def published(self) -> bool:
        return self.variant == "published"


def settings_of(case: Case) -> Settings:
    """The settings in force. The paper's test has none of its own."""
    settings = case.tables.detector
    assert isinstance(settings, Settings)
    return Settings(method=settings.method, variant="published") if settings.published else settings


def output_order(case: Case) -> tuple[list[int], int]:
    """The outputs that update the filter followed by those that are watched, and how many the first are."""
    watch, outputs = settings_of(case).watch, case.model.outputs
    return sorted(range(len(outputs)), key=lambda i: outputs[i] in watch), len(outputs) - len(set(watch))


class Parameters(Record):
    """H, Q, K and L are the steady filter of the model at k = 0, without [uncertainty].

    They are what runs for a constant plant. Otherwise, and after a missing reading or a frozen
    step, the filter computes its own at each step.
    """

    P0: Array
    """Covariance of the error of x0, from which the filter starts."""
    H: Array
    """Covariance of the prediction's error."""
    Q: Array
    """Covariance of the innovation r = y - C xh - D u."""
    K: Array
    """Filter gain: the estimate after the reading is xh + K r. Zero for watched outputs."""
    L: Array
    """Predictor gain: xh+ = A xh + B u + L r."""
    state_floor: Array
    """Variances added to the process noise, where a mode on the unit circle has none."""
    floor: Array
    """Variances added to the measurement noise, where a reading has none."""
    threshold: Threshold | None
    """None for the published variant, whose threshold (40) changes at each step."""
