"""The Kalman detector in C: floating point on either side, and fixed point on a node with constant gains."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.export.arithmetic import Arithmetic, Signal, joined
from synth.export.covariances import require_digits
from synth.export.filters import Filter, rounded_filter
from synth.export.layout import Field, Limit, integers, reals
from synth.export.methods.kalman import extended
from synth.export.methods.kalman.plant import pack_plant
from synth.export.methods.shared import start
from synth.export.methods.shared.evaluation import evaluation_fields, evaluation_sizes
from synth.export.program import Part, Program, Side, Test, thousandth
from synth.methods.kalman import isolation
from synth.methods.kalman.filter import inflation
from synth.methods.kalman.moments import is_constant
from synth.methods.kalman.settings import output_order, suspended_samples, whitened
from synth.monitor import Trace

_HERE = Path(__file__).parent
_NEARNESS = 2e-5
"""How close, relative to its diagonal, the covariance must come to H for the constant gains to take over."""


@dataclass(frozen=True)
class _Steady:
    """The steady filter from [u; y] to the whitened innovation z = W r, with the outputs in their order."""

    root: Floats
    """The inverse of W."""
    W: Floats
    L: Floats
    system: tuple[Floats, Floats, Floats, Floats]


def _steady(design: Design) -> _Steady:
    model, order = design.model, output_order(design.case)[0]
    root = np.linalg.cholesky(design.parameters.Q[np.ix_(order, order)])
    W = whitened(design.case, design.parameters)[0]
    C, D, L = model.C[order], model.D[order], design.parameters.L[:, order]
    return _Steady(
        root, W, L, (model.A - L @ C, np.hstack([model.B - L @ D, L]), -W @ C, np.hstack([-W @ D, W]))
    )


def _rounded(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Filter:
    w = joined(u, y[output_order(design.case)[0]])
    return rounded_filter(arithmetic, "filter", _steady(design).system, w, design.model.x0, common=True)


def node(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part | None:
    if design.case.tables.trigger.kind == "periodic":
        return None
    return (
        _fixed_node(design, arithmetic, y, u)
        if arithmetic.fixed
        else testing(design, arithmetic, y, u, "node")
    )


def remote(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part:
    tests = design.case.tables.trigger.kind == "periodic"
    part = testing(design, arithmetic, y, u, "remote") if tests else _following(design)
    if len(design.model.faults) < 2:
        return part
    errors, shifts = isolation.onsets(design.case, design.parameters.L)
    fields = (
        reals("onsets", errors, "the state's error for each fault and each age of a unit step"),
        reals("onset_shifts", shifts, "what each of those did to the innovation one sample earlier"),
        reals(
            "retention", isolation.retention(design.settings.memory), "what old evidence keeps at each step"
        ),
        reals("lead", isolation.LEAD, "twice the log of the likelihood ratio that names a fault"),
    )
    return replace(part, fields=(*part.fields, *fields), sizes={**part.sizes, "AGES": len(isolation.AGES)})


def _filter(design: Design, side: Side, levels: Floats, steady_step: tuple[Field, ...]) -> Part:
    model, parameters, settings = design.model, design.parameters, design.settings
    order, fused = output_order(design.case)
    outputs = integers("order", order, "the outputs that update the filter, then those that are watched")
    fields = [
        *evaluation_fields(settings, levels, np.zeros(max(model.Df.shape))),
        outputs.within(Limit(0, len(model.outputs) - 1)),
        integers("freeze", settings.freeze, "whether an alarm keeps the readings out of the filter"),
        reals("inflation", inflation(model), "the factor on the covariance when an update is skipped"),
        reals("P0", parameters.P0, "the error covariance of the first state"),
    ]
    sizes = {**evaluation_sizes(settings, levels, len(model.A)), "FUSED": fused}
    if design.case.equations:
        own, own_sizes, sources = extended.extension(design)
        return Part(_HERE / f"kalman_{side}.h", (*fields, *own), sizes | own_sizes, sources=sources)
    plant = pack_plant(design)
    fields, sizes = [*plant.fields, *fields], {**plant.sizes, **sizes}
    if is_constant(design.case):
        steady, variances = _steady(design), np.abs(np.diag(parameters.H))
        nearness = np.sqrt(_NEARNESS * (variances + 1e-9 * np.diag(np.abs(parameters.P0)) * (variances == 0)))
        fields += [
            *steady_step,
            reals("H", parameters.H, "the steady error covariance of the prediction"),
            reals("W", steady.W, "whitens the steady innovation"),
            reals(
                "G",
                (steady.L @ steady.root).T,
                "row i moves the prediction per unit of whitened innovation i",
            ),
            reals("nearness", nearness, "products of two are how close to H counts as steady"),
        ]
    else:
        fields.append(reals("filter_start", model.x0, "the first state of the filter"))
    if parameters.U0 is not None:
        sizes |= start.LEARNS
        rehearsal = parameters.startup if design.case.tables.uncertainty else 0
        fields += [
            *start.start_fields(parameters.U0),
            integers("startup", suspended_samples(design.case, parameters), "samples spent on the start"),
            integers("rehearsal", rehearsal, "those of them that only tell how large the noise is"),
        ]
    return Part(
        _HERE / f"kalman_{side}.h", tuple(fields), sizes, scheduled=plant.scheduled, notes=plant.notes
    )


def _following(design: Design) -> Part:
    """The remote side of a node that tests. Its rounding can change a name, but never an alarm."""
    A, B, C, D = _steady(design).system
    step = (
        reals("filter_update", np.hstack([A, B]), "the next state, from the state, u and y"),
        reals("filter_output", np.hstack([C, D]), "the whitened innovation, likewise"),
        reals("filter_start", design.model.x0, "the first state of the filter"),
    )
    return _filter(design, "remote", design.parameters.threshold.levels, step)


def testing(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal, side: Side) -> Part:
    settings, given, C = design.settings, design.parameters, design.model.C
    levels = given.threshold.levels
    for P in (given.H, given.P0):
        require_digits(arithmetic, C, P, given.Q + C @ (P - given.H) @ C.T)
    early = 0.0
    if given.U0 is not None:
        system = (design.model.A, *whitened(design.case, given)[1:], output_order(design.case)[1])
        early = start.require_start_digits(arithmetic, given.U0, *system)
    if design.case.tables.uncertainty:
        arithmetic.require_room(10 * y.error, np.sqrt(given.Q.diagonal()))  # Readings must resolve the noise.
        part = _filter(design, side, levels, ())
        note = (
            "The gains depend on the data, so no bound on rounding is proved. The test vectors check one run."
        )
        return replace(part, test=Test(), notes=(*part.notes, note))

    rounded = None if design.case.equations else _rounded(design, arithmetic, y, u)
    error = rounded.output.error if rounded else extended.innovation_error(design, arithmetic, y)
    # The root of a statistic is a norm of the innovations over its memory, so errors add to it.
    power = 1 if settings.evaluation in ("rms", "cusum") else 2
    room = {
        "rms": np.linalg.norm(np.abs(_steady(design).root) @ error),
        "cusum": settings.memory * error.max(),
    }.get(settings.evaluation, math.sqrt(settings.memory) * np.linalg.norm(error))
    room += arithmetic.sum_error(levels[-1] ** (1 / power), settings.span + len(error))
    raised = (levels ** (1 / power) + room) ** power
    share = arithmetic.require_room(raised[-1] - levels[-1], levels[-1])

    def margin(trace: Trace) -> Floats:
        roots = np.sqrt(trace.statistic) + np.sqrt(trace.threshold) + room if power == 2 else 1
        slack = room if rounded else room + settings.memory * extended.STEP_CHOICE
        return np.asarray(thousandth(trace) * (1 + 1e4 * early) + 2 * slack * roots)

    part = _filter(design, side, raised, rounded.fields if rounded else ())
    where = "at k = 0" if rounded else "at the operating point"
    note = (
        f"The threshold is {share:.2%} higher for the rounding of the steady filter, which is proved stable. "
        "No bound is proved while gains are recomputed: at the start, or after a gap or a frozen step."
        if is_constant(design.case) and rounded
        else f"The threshold is {share:.2%} higher for rounding: an estimate, from the filter {where}."
    )
    return replace(part, test=Test(margin), notes=(*part.notes, note))


def _fixed_node(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part:
    rounded, level = _rounded(design, arithmetic, y, u), design.parameters.threshold.levels[-1]
    z, room = rounded.output, float(np.linalg.norm(rounded.output.error))
    raised, recovery = (math.sqrt(level) + room) ** 2, _recovery(design, y)
    share = arithmetic.require_room(raised - level, level)
    fields = (
        *rounded.fields,
        arithmetic.square("threshold", raised, z.unit[0], "for the whitened innovation's sum of squares"),
        integers("recovery", recovery, "samples without an alarm, from a missing reading on"),
    )
    notes = (
        f"The rounded filter is proved stable, and the threshold is {share:.2%} higher for rounding.",
        "Constant gains cannot drop a channel. Unlike the float32 build, this one repeats a sensor's last "
        f"reading in place of a missing one, and raises no alarm for {recovery} samples.",
    )
    test = Test(lambda trace: 2 * room * (np.sqrt(trace.statistic) + math.sqrt(level) + room))
    part = Part(_HERE / "kalman_fixed.h", fields, test=test, off_the_edge=_without_gaps, notes=notes)
    if design.parameters.U0 is None:
        return part
    F, B, C, _ = _steady(design).system
    wait = start.forgetting_time(F, 2 * B * joined(u, y).peak, C)
    quiet = start.quiet_while_waiting(design, wait, y)
    return replace(
        part,
        fields=(*fields, integers("startup", wait, "samples without an alarm after the start")),
        sizes={"WAITS": 1},
        test=replace(test, unchecked=wait),
        off_the_edge=lambda y, u: quiet(_without_gaps(y, u), u),
        notes=(*notes, start.waiting_note(wait)),
    )


def _recovery(design: Design, y: Signal) -> int:
    """The sample without a reading, and those that wrong ones of any size and duration take to fade."""
    steady = _steady(design)
    return 1 + start.forgetting_time(steady.system[0], steady.L * 2 * y.peak, steady.system[2])


def _without_gaps(y: Floats, u: Floats) -> Floats:
    """The reference drops a missing channel, which the fixed-point node cannot follow."""
    return np.where(np.isnan(y), np.roll(y, 1, axis=0), y)


def fixed_point(design: Design) -> tuple[Side, ...]:
    """A node that only sends, or that tests single samples with gains that are constant from the start."""
    case, settings, parameters = design.case, design.settings, design.parameters
    if case.tables.trigger.kind == "periodic":
        return () if case.tables.uncertainty else ("node",)
    plain = (
        settings.evaluation == "chi-square" and settings.span == 1 and not (settings.freeze or settings.watch)
    )
    return (
        ("node",)
        if plain and not case.equations and is_constant(case) and np.array_equal(parameters.P0, parameters.H)
        else ()
    )


PROGRAM = Program(node=node, remote=remote, fixed_point=fixed_point)
