"""The residual bank's firmware: the envelope's runtime, and the isolation logic on its flags."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from synth.arrays import Flags
from synth.designs import Design
from synth.export.arithmetic import Arithmetic, Held, Signal
from synth.export.layout import Field
from synth.export.methods.shared.envelope import Margin, envelope_part
from synth.export.methods.shared.parity import small_integer
from synth.export.program import Part, Program
from synth.methods.residual_bank.isolation import Isolation
from synth.monitor import Trace


def _remote(design: Design, arithmetic: Arithmetic, y: Held, u: Signal) -> Part:
    parameters, header = design.parameters, Path(__file__).with_name("isolation.h")
    part = envelope_part(design, parameters.generator, parameters.envelope, header, arithmetic, y, u)
    memory = np.asarray(design.settings.memory, np.uint16)
    fields = (
        small_integer(
            "ignored_by", parameters.structure.T == 0, "for each fault, the residuals that ignore it"
        ),
        Field("isolation_memory", memory, "samples for which a residual that fired rules faults out"),
    )
    assert part.test and isinstance(part.test.margin, Margin)
    test = replace(part.test, unsure_isolation=partial(_unsure, design, part.test.margin))
    return replace(part, fields=(*part.fields, *fields), test=test)


def _unsure(design: Design, margin: Margin, trace: Trace) -> Flags:
    """The steps whose suspects depend on a residual that is within rounding of its threshold."""
    fired, near = trace.extras["fired"], margin.near_rows(trace)
    isolation = Isolation(design.parameters.structure, design.settings.memory, runs=2)
    most, fewest = isolation.advance(np.array([fired & ~near, fired | near]))[0]
    return np.asarray((most != fewest).any(axis=1))


PROGRAM = Program(remote=_remote, fixed_point=lambda design: ("node", "remote"), local=True)
