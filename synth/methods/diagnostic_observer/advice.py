"""Telling the user when the paper's weighting costs much sensitivity."""

from contextlib import suppress

import numpy as np

from synth.designs import Design
from synth.errors import Infeasible
from synth.methods.diagnostic_observer.observer import Choices, build_observer
from synth.methods.diagnostic_observer.weighting import Estimates, at_bounds

_MUCH = 2.0


def advice(design: Design) -> list[str]:
    model, parameters = design.model, design.parameters
    if design.settings.windowed or "sources" in design.certificates["riccati"] or not model.faults:
        return []
    with suppress(Infeasible):
        estimates = Estimates(design.case, parameters.envelope)
        other = build_observer(
            model, Choices.of(design.settings.model_copy(update={"L": None}), model), at_bounds(design.case)
        )
        now, weighted = (estimates.sizes(observer)[0] for observer in (parameters.observer, other))
        if better := [
            f"{name} of about {then:.2g}" + (f" instead of {size:.2g}" if np.isfinite(size) else "")
            for name, size, then in zip(model.faults, now, weighted, strict=True)
            if _MUCH * then < size
        ]:
            return [
                "The paper's gain ignores the bounds. One that is weighted by them would be certain to find "
                f"{', and '.join(better)}. State fault.size to have the gain chosen for those sizes."
            ]
    return []
