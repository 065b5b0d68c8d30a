"""What moves a healthy residual: disturbances, noise and the trigger's transmission error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.numerics.coordinates import conditioner
from synth.numerics.covariance import factor
from synth.numerics.norms import System


@dataclass(frozen=True)
class Unknowns:
    """The paper's d is the case's disturbances followed by the independent sources of its noise."""

    case: Case

    @cached_property
    def noise_level(self) -> float:
        """Each source's standard deviation, chosen so that noise and disturbances weigh alike."""
        return float(self.case.model.bound.max(initial=0)) or 1.0

    @cached_property
    def noise_entry(self) -> Floats:
        """How the sources enter [x+; y]."""
        model = self.case.model
        return factor(np.block([[model.Q, model.S], [model.S.T, model.R]])) / self.noise_level

    @cached_property
    def plant(self) -> System:
        """G_d, from d to y."""
        model = self.case.model
        to_state, to_output = np.split(self.noise_entry, [len(model.A)])
        return System(model.A, np.hstack([model.Bd, to_state]), model.C, np.hstack([model.Dd, to_output]))

    @cached_property
    def J(self) -> Floats:
        """Coordinates J x in which to compute with the plant."""
        return conditioner(self.case.model.A)

    @property
    def M(self) -> Floats:
        """The trigger's weight, Omega = M'M."""
        omega = self.case.tables.trigger.omega
        return np.eye(len(self.case.model.C)) if omega is None else np.linalg.cholesky(omega).T

    @property
    def relative_error(self) -> float:
        """The paper's epsilon: |M ey| <= epsilon |M y|. Zero unless the trigger is relative."""
        trigger = self.case.tables.trigger
        return float(np.sqrt(trigger.delta or 0)) if trigger.kind == "relative" else 0.0

    @property
    def absolute_error(self) -> float:
        """The bound on |M ey| for each unit of |d|. Zero unless the trigger is send-on-delta."""
        trigger = self.case.tables.trigger
        size = np.hypot(np.linalg.norm(self.case.model.bound), self.noise_level * np.sqrt(self.sources))
        return (trigger.delta or 0) / (float(size) or 1.0) if trigger.kind == "send-on-delta" else 0.0

    @property
    def sources(self) -> int:
        return int(self.noise_entry.shape[1])

    def error_entry(self, gain: float) -> Floats:
        """How the transmission error enters y in the index (12), if the plant's gain is `gain`."""
        if self.absolute_error:
            return self.absolute_error * np.linalg.inv(self.M)
        return self.relative_error * gain * np.eye(len(self.M))
