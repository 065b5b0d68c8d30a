"""The diagnostic observer's firmware, under either threshold."""

import math
from pathlib import Path

import numpy as np

from synth.designs import Design
from synth.export.arithmetic import Arithmetic, Held, Signal, joined
from synth.export.methods.shared.envelope import envelope_part
from synth.export.methods.shared.generator import generator_sizes, rounded_generator
from synth.export.program import Part, Program, Test
from synth.methods.diagnostic_observer.detector import window_level

_HERE = Path(__file__).parent


def _remote(design: Design, arithmetic: Arithmetic, y: Held, u: Signal) -> Part:
    if design.settings.windowed:
        return _windowed(design, arithmetic, y, u)
    parameters, header = design.parameters, _HERE / "enveloped_observer.h"
    return envelope_part(design, parameters.observer, parameters.envelope, header, arithmetic, y, u)


def _windowed(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part:
    parameters, window, level = design.parameters, design.settings.window, window_level(design)
    start = parameters.envelope.start
    filtered = rounded_generator(design.model, parameters.observer, start, arithmetic, y, u)
    residual, root = filtered.output, math.sqrt(window)
    largest = max(np.linalg.norm(residual.peak), level + parameters.gamma2 * np.linalg.norm(u.peak))
    unit = arithmetic.units(1.01 * largest)
    rings = [
        arithmetic.gain(f"window_{name}", np.eye(len(signal)) * factor / root, signal, about, unit=unit)
        for name, signal, factor, about in (
            ("residual", residual, 1.0, "1 / sqrt(window)"),
            ("input", u, parameters.gamma2, "gamma2 / sqrt(window)"),
        )
    ]
    room = sum(arithmetic.norm(joined(*[ring.output] * window)).error.sum() for ring in rings)
    share = arithmetic.require_room(room, level)
    about = "the threshold's constant part"
    stored = arithmetic.constant("level", (level + room) * (1 + 2 * arithmetic.epsilon), unit, about, up=True)
    margin = 2 * room + float(stored.values * unit) - level
    return Part(
        _HERE / "windowed_observer.h",
        (*filtered.fields, *rings[0].fields, *rings[1].fields, stored),
        sizes={**generator_sizes(parameters.observer, start), "WINDOW": window},
        test=Test(lambda trace: margin + 4 * arithmetic.epsilon * trace.threshold, residual),
        notes=(
            f"The rounded observer is proved stable, and the threshold is {share:.2%} higher for rounding.",
        ),
    )


PROGRAM = Program(remote=_remote, fixed_point=lambda design: ("node", "remote"), local=True)
