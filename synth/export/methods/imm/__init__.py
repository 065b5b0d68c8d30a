"""The IMM in C: on the remote side, and under the innovation trigger on the node as well."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.errors import Infeasible
from synth.export.arithmetic import Arithmetic, Signal
from synth.export.covariances import require_digits_from_start
from synth.export.layout import integers, reals
from synth.export.methods.shared.intervals import UNPROVED, box_fields, require_resolution, with_opening
from synth.export.program import Part, Program, Test
from synth.methods.imm.link import first_doubts
from synth.methods.imm.modes import first_bank, modes_of
from synth.methods.imm.signatures import distinct, with_twins_merged
from synth.methods.intervals import silence
from synth.network.messages import Known

_EDGE = 0.02
"""The share of the trigger's box, to either side of its edge, that the test vectors keep out of."""
_LEAST_MARGIN, _MARGIN_PER_SHARE = 0.002, 5
_STEPS_BELOW_ONE = 20

_ABOUT = {
    "A": "the next state, from the state; the last state is the fault's amplitude",
    "Q": "the covariance of the process noise",
    "r": "the variance of each output's own noise",
    "H": "for each mode, the outputs from the state",
    "Bf": "for each mode, the next state from the amplitude",
    "Pi": "the chance of going from the row's mode to the column's",
    "fresh_variance": "for each mode, the amplitude's variance when its fault appears",
    "drift_variance": "and what each step adds to it",
}
_MIRRORED = (
    "Both ends run the filter, and the node's verdict is the alarm. They must start together and be given "
    "the same inputs. Compiled with `-ffp-contract=off` for IEEE 754 arithmetic, they compute the same bits. "
    "If the remote side finds that it has parted from the node, as after a lost packet, "
    "`method.doubts` reaches SYNTH_ASTRAY and it estimates from packets alone until both start again."
)


def node(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part | None:
    if not _mirrored(design):
        return None
    return replace(_filter(design, arithmetic, y, "imm_node.h"), off_the_edge=partial(_off_the_edge, design))


def remote(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part:
    part = _filter(design, arithmetic, y, "imm_remote.h")
    doubts = integers("first_doubts", first_doubts(design.case), "SYNTH_ASTRAY if packets may be forged")
    test = None if _mirrored(design) else part.test
    return replace(part, fields=(*part.fields, doubts), test=test, estimates=True)


def _mirrored(design: Design) -> bool:
    return design.case.tables.trigger.kind == "innovation"


def _filter(design: Design, arithmetic: Arithmetic, y: Signal, header: str) -> Part:
    given, settings = with_twins_merged(design.parameters), design.settings
    if 1 - given.threshold < _STEPS_BELOW_ONE * arithmetic.epsilon:
        problem = f"{arithmetic.name} cannot tell this probability from 1, so no alarm could be raised"
        raise Infeasible(problem, key="detector.threshold", remedy="Lower it, and lengthen the window.")
    for push in (given.Bf * given.s_f).T:
        # A fault may appear at any step, so its filter is that much less certain than the healthy one.
        Q = given.Q + np.outer(push, push)
        require_digits_from_start(arithmetic, given.A, given.C, Q, np.diag(given.r), given.P0)
    modes = modes_of(given, len(design.model.states), reset=settings.amplitude_reset)
    first = first_bank(given, modes)
    margin = _LEAST_MARGIN + _MARGIN_PER_SHARE * require_resolution(design, arithmetic, y.error)
    fields = (
        *(reals(name, getattr(modes, name), text) for name, text in _ABOUT.items()),
        reals("B", np.pad(given.B, ((0, 1), (0, 0))), "the next state, from the inputs"),
        reals("D", given.D, "the outputs, from the inputs"),
        reals("x0", first.x[0], "the first state"),
        reals("P0", first.P[0], "its error covariance"),
        reals("mu0", first.mu, "the modes' first probabilities"),
        reals("threshold", given.threshold, "the probability that raises the alarm"),
        integers("direct", modes.direct, "for each mode, whether its fault shows in the outputs at once"),
        integers("lineage", modes.lineage, "modes pass their amplitude on to those with the same number"),
        integers("distinct", np.r_[True, distinct(given)], "for health and each fault: no other looks alike"),
        *box_fields(design),
    )
    part = Part(
        Path(__file__).with_name(header),
        fields,
        {"FILTER_STATES": len(modes.A), "MODES": len(modes.Pi), "WINDOW": settings.window},
        Test(lambda trace: np.full(trace.statistic.shape, margin)),
        notes=(UNPROVED, _MIRRORED) if _mirrored(design) else (UNPROVED,),
    )
    return with_opening(part, given.U0)


def _off_the_edge(design: Design, y: Floats, u: Floats) -> Floats:
    """Push the earliest reading on the box's edge outwards, until none is left there."""
    reach, y = silence(design.case.tables.trigger, design.parameters.sigma).reach, y.copy()
    for _ in range(y.size):
        evidence = design.method.detector(design, 1).node.advance(y[None], Known(0, u, {})).evidence
        assert evidence is not None
        near = np.argwhere(np.abs(np.abs(evidence.residual[0]) - reach) < _EDGE * reach)
        if not len(near):
            break
        y[*near[0]] += 3 * _EDGE * evidence.residual[0, *near[0]]
    return y


PROGRAM = Program(node=node, remote=remote)
