"""What the IMM and the Tobit filter share in C: the parameters of intervals.h, and the limits of rounding."""

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.errors import Infeasible
from synth.export.arithmetic import Arithmetic
from synth.export.layout import Field, reals
from synth.methods.intervals import silence

_RESOLUTION = 10
"""Rounding in a reading counts so many times over against its noise, since the filter's sums add to it."""

UNPROVED = (
    "The gains depend on the data, so no bound on rounding is proved and the threshold is not raised for it. "
    "The export checks that its numbers resolve the noise over the ranges. The vectors check one run."
)


def box_fields(design: Design) -> tuple[Field, ...]:
    trigger = design.case.tables.trigger
    box = silence(trigger, design.parameters.sigma)
    if trigger.kind != "relative":
        return (reals("box_reach", box.reach * np.sqrt(box.absolute), "how far a silent sample can stray"),)
    return (
        reals("box_reach", box.reach, "how far a silent sample can stray, per unit of |box_size y|"),
        reals("box_size", np.sqrt(box.relative) * np.linalg.cholesky(box.omega).T, "sizes the last packet"),
        reals("box_stretch", box.stretch, "the box's centre, as a multiple of the last packet"),
    )


def require_resolution(design: Design, arithmetic: Arithmetic, error: Floats) -> float:
    """The rounding of the outputs as a share of their noise. Refuses if the filter could feel it."""
    sigma = np.sqrt(design.parameters.step_variance)
    if not (np.abs(np.log2(sigma)) < 0.31 * arithmetic.largest_exponent).all():
        problem = f"{arithmetic.name} cannot hold the noise's variance"
        raise Infeasible(problem, remedy="Write the plant in other units.")
    return arithmetic.require_room(_RESOLUTION * error, sigma) / _RESOLUTION
