"""What a detector that watches a loop from its reference can make of a logged applied input."""

from collections.abc import Mapping

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.derived import references


def with_realisable_references(case: Case, values: Mapping[str, Floats]) -> dict[str, Floats]:
    """Under u = r - K y, each reference replaced by the one that gives the applied input without any limit.

    The linear loop then explains the readings although the drive saturated (Hanus's conditioning).
    Where the input or a reading is missing, the logged reference stands.
    """
    result, model = dict(values), case.model
    for j, reference in references(case).items():
        if reference.actuator in values:
            assert model.control_law
            realisable = result.pop(reference.actuator)
            for i in np.flatnonzero(model.control_law.Dy[j]):
                reading = values.get(model.outputs[i], np.nan)
                realisable = realisable - model.control_law.Dy[j, i] * (reading - model.y0[i])
            result[reference] = np.where(np.isnan(realisable), values[reference], realisable)
    return result
