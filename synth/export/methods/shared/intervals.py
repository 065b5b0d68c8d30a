"""What the IMM and the Tobit filter share in C: the parameters of intervals.h, and the limits of rounding."""

from dataclasses import replace

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.export.arithmetic import Arithmetic
from synth.export.covariances import require_digits_from_start
from synth.export.layout import Field, reals
from synth.export.methods.shared.start import LEARNS, start_fields
from synth.export.program import Part
from synth.methods.intervals import silence
from synth.methods.start.opening import KNOWN_ENOUGH, padded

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


def with_opening(part: Part, U0: Floats | None, share: float = KNOWN_ENOUGH) -> Part:
    """With the parameters of opening.h, unless the start is known."""
    if U0 is None:
        return part
    fields = start_fields(padded(U0, part.sizes["FILTER_STATES"]), share=share)
    return replace(part, fields=(*part.fields, *fields), sizes={**part.sizes, **LEARNS})


def require_resolution(design: Design, arithmetic: Arithmetic, error: Floats) -> float:
    """The rounding of the outputs as a share of their noise. Refuses if the filter could feel it."""
    given = design.parameters
    require_digits_from_start(arithmetic, given.A, given.C, given.Q, np.diag(given.r), given.P0)
    return arithmetic.require_room(_RESOLUTION * error, np.sqrt(given.step_variance)) / _RESOLUTION
