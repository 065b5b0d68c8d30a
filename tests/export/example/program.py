"""The layout and rounding of example.c: what a method's module in synth/export/methods looks like."""

from pathlib import Path

import numpy as np

from synth.export.arithmetic import joined
from synth.export.filters import rounded_filter
from synth.export.program import Part, Program, Test


def remote(design, arithmetic, y, u):
    observer = rounded_filter(
        arithmetic,
        "observer",
        design.parameters.system(design.model),
        joined(u, y),
        design.model.x0,
        common=True,
    )
    residual, limit = observer.output, design.parameters.limit
    room = np.linalg.norm(residual.error) + arithmetic.sum_error(limit, len(residual))
    share = arithmetic.require_room(room, limit)
    threshold = arithmetic.square(
        "threshold", (limit + room) ** 2, residual.unit[0], "the largest healthy |r|^2"
    )

    def margin(trace):
        return (np.sqrt(trace.statistic) + limit + 2 * room) * 3 * room + 1e-6 * trace.statistic

    return Part(
        Path(__file__).with_name("example.h"),
        (*observer.fields, threshold),
        test=Test(margin, residual),
        notes=(f"The rounded observer is proved stable, and the limit is {share:.2%} higher for rounding.",),
    )


PROGRAM = Program(remote=remote, fixed_point=lambda design: ("node", "remote"), local=True)
