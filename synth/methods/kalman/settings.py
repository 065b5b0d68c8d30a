"""The Kalman detector's [detector] table, and its parameters."""

import numpy as np
from pydantic import StrictBool
from scipy.linalg import solve_triangular

from synth.arrays import Array, Floats, Record, added
from synth.case import Case
from synth.methods.evaluation.settings import EvaluationSettings
from synth.methods.evaluation.thresholds import Threshold
from synth.methods.gaussian import start_covariance


class Settings(EvaluationSettings):
    """A Kalman filter whose innovations are tested at a stated false-alarm rate."""

    freeze: StrictBool = False
    """Skip the measurement update while the statistic is over the threshold. The filter then cannot absorb a
    fault, and the alarm clears when the fault ends. But a real jump of the state alarms for a long time."""
    watch: tuple[str, ...] = ()
    """Outputs that are predicted but never correct the filter, so that it cannot absorb their bias. If any
    are given, only they are tested."""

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


def learns_start(case: Case) -> bool:
    """Whether the state comes from the first readings.

    It does from a known start too if that is uncertain, and the test would feel the filter's transient.
    """
    settings, model = settings_of(case), case.model
    assert case.tables.detector is not None
    feels_transient = settings.evaluation == "rms" or (settings.watch and settings.memory > 1)
    return case.tables.detector.starts_anywhere or bool(feels_transient and start_covariance(model).any())


class Extension(Record):
    """What the extended filter needs beside the steady one. Each array has an entry for each state."""

    tolerance: Array
    """The error that a step of its integration may have."""
    spread: Array
    """How far the state must be off to move some reading by a standard deviation."""
    widest: Array
    """The most that a widening of the prior adds to its standard deviation."""
    startup: int
    """Samples in a row that must fit the prior before testing begins; 0 from a known start."""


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
    """Variances added to the process noise, for moving disturbances or a noiseless mode on the circle."""
    floor: Array
    """Variances added to the measurement noise, where a reading has none."""
    threshold: Threshold | None
    """None for the published variant, whose threshold (40) changes at each step."""
    U0: Array | None = added()
    """Unless the start is known, the error of x0 has the further covariance U0 U0', which is very wide."""
    startup: int | None = added()
    """Samples that it then takes to learn the state, if no reading is missing."""
    extension: Extension | None = added()
    """For a plant of equations, whose steady filter is that at the operating point."""

    def settled(self) -> "Parameters":
        """The same filter, long after its start."""
        return self.model_copy(update={"P0": self.H, "U0": None, "startup": None})


def whitened(case: Case, parameters: Parameters) -> tuple[Floats, Floats, Floats]:
    """The steady filter's W, W C and G, for z = W r and x+ = A x + G' z, with the outputs in their order."""
    order = output_order(case)[0]
    root = np.linalg.cholesky(parameters.Q[np.ix_(order, order)])
    W = solve_triangular(root, np.eye(len(root)), lower=True)
    return W, W @ case.model.C[order], np.ascontiguousarray((parameters.L[:, order] @ root).T)


def suspended_samples(case: Case, parameters: Parameters) -> int:
    """With [uncertainty] the state is learnt twice: first to tell how large the noise is."""
    if parameters.extension:
        return parameters.extension.startup
    return (parameters.startup or 0) * (2 if case.tables.uncertainty else 1)
