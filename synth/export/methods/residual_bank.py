"""The residual bank's firmware: the envelope's runtime, and the isolation logic on its flags."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from synth.designs import Design
from synth.export.arithmetic import Arithmetic, Signal
from synth.export.layout import Field
from synth.export.methods.envelope import envelope_part
from synth.export.methods.parity import small_integer
from synth.export.program import Part, Program


def _remote(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part:
    parameters, header = design.parameters, Path(__file__).with_name("isolation.h")
    part = envelope_part(design, parameters.generator, parameters.envelope, header, arithmetic, y, u)
    memory = np.asarray(design.settings.memory, np.uint16)
    fields = (
        small_integer(
            "ignored_by", parameters.structure.T == 0, "for each fault, the residuals that ignore it"
        ),
        Field("isolation_memory", memory, "samples for which a residual that fired rules faults out"),
    )
    return replace(part, fields=(*part.fields, *fields))


PROGRAM = Program(remote=_remote, fixed_point=lambda design: ("node", "remote"), local=True)
