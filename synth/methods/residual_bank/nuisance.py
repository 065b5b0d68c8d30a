"""What the residuals cannot ignore, and must attenuate."""

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.methods.residuals.typical import disturbance_sources, noise_sources, transmission_sources


def nuisance(case: Case, decoupled: tuple[int, ...]) -> Floats:
    """[B; D] for sources of size 1: disturbances at their bounds, noise at one deviation, the trigger."""
    disturbances = np.delete(disturbance_sources(case.model), decoupled, axis=1)
    columns = np.hstack([disturbances, noise_sources(case.model), transmission_sources(case)])
    return columns[:, columns.any(axis=0)]
