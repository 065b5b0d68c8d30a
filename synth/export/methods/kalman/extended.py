"""The parameters and the further sources of the extended filter, which runs in floating point."""

import zlib
from pathlib import Path

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.export.arithmetic import Arithmetic, Signal
from synth.export.covariances import require_digits_from_start
from synth.export.layout import Field, integers, reals
from synth.export.methods.kalman.equations import source_of
from synth.methods.kalman.extended import step
from synth.methods.kalman.extended.filter import designed_plant
from synth.methods.kalman.extended.local import RELATIVE_TOLERANCE
from synth.numerics.integration import DENSITY

_HERE = Path(__file__).parent
STEP_CHOICE = 0.003
"""What a whitened innovation may differ by where rounding makes C divide a sample differently."""


def extension(design: Design) -> tuple[list[Field], dict[str, int], dict[str, str]]:
    """The fields, the sizes, and the C files by name."""
    case, model, given = design.case, design.model, design.parameters.extension
    assert case.equations
    local, source, startup = designed_plant(case, design.parameters), source_of(case.equations), given.startup
    machine = local.machine
    fields = [
        reals("constants", source.constants, "the numbers in equations.c"),
        reals("equilibrium", machine.origin[: len(model.A)], "the state at the operating point"),
        reals("filter_start", model.x0, "the first state of the filter, less that"),
        reals("Q", local.noise_Q, "the process noise that every sample adds"),
        reals("R", local.noise_R, "the measurement noise"),
        reals("variance", local.variance, "of each disturbance"),
        reals("wide", local.wide, "the variances above which secants stand in for tangents"),
        reals("spread", given.spread, "how far each state moves some reading by a standard deviation"),
        reals("widest", given.widest, "the most that one widening adds to each state's deviation"),
        reals("first_width", step.FIRST_WIDTH, "of the prior, in `spread`"),
        reals("widening", step.WIDENING, "the least factor on that width after a reading that does not fit"),
        reals("gate", step.GATE, "the largest square of a whitened innovation that fits"),
        integers("startup", startup, "samples in a row that must fit before testing begins"),
        integers("patience", step.PATIENCE * startup, "samples after which it begins anyway"),
    ]
    if machine.continuous:
        fields += [
            reals("dt", model.dt, "the sample time"),
            reals("switches", machine.switches, "when in a sample each input takes its next value"),
            reals("state_unit", machine.flow.units, "balances the states"),
            reals("tolerance", local.tolerance, "the error that a step of the integration may have"),
            reals("relative_tolerance", RELATIVE_TOLERANCE, "and this share of its change beside"),
        ]
    if followed := len(machine.flow.noise) > 0:
        fields.append(reals("density", machine.flow.noise[DENSITY], "of the process noise beside Q"))
    sizes = {
        **{"EXTENDED": 1, "CONTINUOUS": int(machine.continuous), "VARIABLES": len(machine.origin)},
        **{"CONSTANT": 0, "SAMPLED": 0, "DISTURBANCES": 0, "UNCERTAIN_TERMS": 0},
        "FOLLOWS_NOISE": int(followed),
        # The equations are compiled in, so no block may change them.
        "EQUATIONS": zlib.crc32(source.text.encode()) >> 1,
    }
    files = {
        name: (_HERE / name).read_text(encoding="utf-8") for name in ("equations.h", "kalman_extended.c")
    }
    return fields, sizes, files | {"equations.c": source.text}


def innovation_error(design: Design, arithmetic: Arithmetic, y: Signal) -> Floats:
    """An estimate of what rounding does to each whitened innovation. Refuses too few digits."""
    model, given = design.model, design.parameters
    first = np.diag(np.minimum(step.FIRST_WIDTH * given.extension.spread, given.extension.widest) ** 2)
    R = given.Q - model.C @ given.H @ model.C.T
    require_digits_from_start(
        arithmetic, model.A, model.C, model.Q, R, given.P0 + first * bool(given.extension.startup)
    )
    # Each step rounds the state in its absolute value, and the filter remembers that for a while.
    size = np.abs(design.case.tables.plant.equilibrium) + np.abs(model.x0) + model.x0_bound  # type: ignore[arg-type]
    seen, F, drift = model.C, model.A - given.L @ model.C, np.zeros(len(model.C))
    for _ in range(2000):
        seen, drift = seen @ F, drift + (np.abs(seen) @ size) ** 2
    error = (2 * y.error + arithmetic.epsilon * np.sqrt(drift)) / np.sqrt(given.Q.diagonal())
    return np.asarray(error)
