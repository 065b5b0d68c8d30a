"""The layout and rounding of decoupled_alarm.c, on the node, and of fault_estimator.c."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.export.arithmetic import Arithmetic, Signal, joined
from synth.export.filters import Filter, rounded_filter
from synth.export.layout import Field, Limit, integers, reals
from synth.export.methods.shared import start
from synth.export.program import Part, Program, Side, Test
from synth.methods.attack_robust.detector import LONG_GAP, Realisation, realise
from synth.methods.attack_robust.filters import can_coast, start_system
from synth.methods.attack_robust.parameters import Filter as Parts
from synth.monitor import Trace

_LEARNING = "No bound on rounding is proved for the first samples, until the gains have become constant."


def node(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part:
    parameters = design.parameters
    detector = _rounded(arithmetic, "detector", realise(parameters.node, design.model), y, u)
    residual, limit = detector.output, np.sqrt(parameters.threshold)
    room = float(np.linalg.norm(residual.error) + arithmetic.sum_error(limit, len(residual)))
    share = arithmetic.require_room(room, limit)
    about = "the largest healthy |r|^2, with room for rounding"
    threshold = arithmetic.square("threshold", (limit + room) ** 2, residual.unit[0], about)

    def margin(trace: Trace) -> Floats:
        return np.asarray(3 * room * (np.sqrt(trace.statistic) + limit + 2 * room) + 1e-6 * trace.statistic)

    notes = (
        f"The rounded detector is proved stable. The limit on its residual's norm is {100 * share:.2g}% "
        "higher than designed, which covers all rounding, so the false-alarm rate stands.",
        "The residual ignores a disturbance only while the measurements stay within their ranges.",
    )
    fields, test = (*detector.fields, threshold), Test(margin, residual)
    part = Part(_beside("decoupled_alarm.h"), fields, {"DETECTOR_STATES": parameters.n1}, test, notes=notes)
    if parameters.node.U0 is None:
        return _with_blackout(part, design)
    if arithmetic.fixed:
        return _waiting(part, design, y, u)
    fields += _learning(arithmetic, "detector", parameters.node)
    return _with_blackout(replace(part, fields=fields, notes=(*notes, _LEARNING)), design)


def _waiting(part: Part, design: Design, y: Signal, u: Signal) -> Part:
    """A fixed-point node, which waits for its start to fade."""
    assert part.test is not None
    system, n1 = realise(design.parameters.node, design.model), design.parameters.n1
    corrected = system.predict + system.gains[0] @ system.measure
    entry = 2 * corrected[:, n1:] * joined(y, u).peak
    wait = max(
        start.forgetting_time(corrected[:, :n1], entry, system.measure[:, :n1]), design.parameters.startup
    )
    return replace(
        part,
        fields=(*part.fields, *_blackout(wait, design.parameters.recovery)),
        test=replace(part.test, unchecked=wait),
        off_the_edge=start.quiet_while_waiting(design, wait, y),
        notes=(*part.notes, start.waiting_note(wait)),
    )


def _learning(arithmetic: Arithmetic, name: str, parts: Parts) -> tuple[Field, ...]:
    """The parameters of learning.h."""
    assert parts.U0 is not None
    A, C, G = start_system(parts)
    start.require_start_digits(arithmetic, parts.U0, A, C, G)
    return (
        *start.start_fields(parts.U0, f"{name}_"),
        reals(f"{name}_A", A, f"the {name}'s next state, from its state alone"),
        reals(f"{name}_C", C, "what an error of that state adds to the residual"),
        reals(f"{name}_G", G, "row i moves the state per unit of residual i"),
    )


def remote(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part:
    parameters, use, header = design.parameters, design.parameters.estimation, _beside("fault_estimator.h")
    if use is None:
        return _with_blackout(Part(header, (), notes=("This design has no fault estimator.",)), design)
    alpha = parameters.compensation.alpha if parameters.compensation else 0.0
    scale, shift = 1 / (1 - alpha), design.model.y0 * alpha / (1 - alpha)
    peak = scale * y.peak + np.abs(shift)
    packet = Signal(peak, y.unit, scale * y.error + 3 * arithmetic.epsilon * peak * bool(alpha))
    estimator = _rounded(arithmetic, "estimator", realise(parameters.estimator, design.model), packet, u)
    fields = (
        *estimator.fields,
        reals("packet_scale", scale, "1 / (1 - alpha) if attacks are compensated, else 1"),
        reals("packet_shift", shift, "added to the scaled packet, for the operating point's share"),
        reals("gate", use.gate or np.inf, "the largest plausible |r|^2 of the estimator"),
        integers("patience", use.patience, "implausible samples in a row that are skipped"),
        reals("levels", use.levels, "what noise alone makes of each fault's estimate"),
        integers("dwell", use.dwell, "samples for which one estimate alone must be over its level"),
    )
    sizes = {"ESTIMATOR_STATES": len(estimator.state)}
    if parameters.estimator.U0 is not None:
        sizes["ESTIMATOR_LEARNS"] = 1
        spent = integers("estimator_learning", parameters.estimator.learning, "samples to learn the state")
        fields += (*_learning(arithmetic, "estimator", parameters.estimator), spent)
    errors = ", ".join(f"{error:.2g}" for error in estimator.state.error[-len(use.levels) :])
    note = (
        "The rounded estimator is proved stable. While it accepts the packets, rounding adds at most "
        f"{errors} to the error of the fault estimate."
    )
    return _with_blackout(Part(header, fields, sizes, estimates=True, notes=(note,)), design)


def _rounded(arithmetic: Arithmetic, name: str, system: Realisation, y: Signal, u: Signal) -> Filter:
    """The filter with its correction folded in, and what a skipped sample needs."""
    n, inputs = len(system.x0), joined(y, u)
    corrected = system.predict + system.gains[0] @ system.measure
    matrices = (corrected[:, :n], corrected[:, n:], system.measure[:, :n], system.measure[:, n:])
    rounded = rounded_filter(arithmetic, name, matrices, inputs, system.x0, common=True)
    about = f"the {name}'s next state without a correction"
    state = rounded.state
    skip = arithmetic.gain(f"{name}_skip", system.predict, joined(state, inputs), about, unit=state.unit)
    first_y = np.clip(system.y0, -y.peak, y.peak)
    coasts = can_coast(system.predict[:, :n])
    more = (
        arithmetic.constant(f"{name}_first_y", first_y, y.unit, "stands in until a measurement is accepted"),
        integers(f"{name}_coasts", coasts, "whether a missing reading is skipped, or the last one used"),
    )
    return replace(rounded, fields=(*rounded.fields, *skip.fields, *more))


def _with_blackout(part: Part, design: Design) -> Part:
    given = design.parameters
    fields = (*part.fields, *_blackout(given.startup, given.recovery))
    if given.node.U0 is None:
        return replace(part, fields=fields)
    learning = integers("learning", given.node.learning, "samples in which the node learns the state")
    return replace(part, fields=(*fields, learning.within(Limit())), sizes={**part.sizes, **start.LEARNS})


def _blackout(startup: int, recovery: int) -> tuple[Field, ...]:
    return (
        integers("startup", startup, "samples without alarms after the start"),
        integers("recovery", recovery, "samples without alarms for each missing reading"),
        integers("longest_recovery", LONG_GAP * recovery, "the most that those add up to"),
    )


def _beside(header: str) -> Path:
    return Path(__file__).with_name(header)


_FIXED_POINT: tuple[Side, ...] = ("node",)
PROGRAM = Program(node=node, remote=remote, fixed_point=lambda design: _FIXED_POINT)
