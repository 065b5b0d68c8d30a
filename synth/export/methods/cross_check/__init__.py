"""The cross-check in C: the Kalman detector's filter, and the sensors' checks beside it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.export.arithmetic import Arithmetic, Signal, joined
from synth.export.layout import Field, Limit, integers, reals
from synth.export.methods import kalman
from synth.export.program import Part, Program, Side, Test
from synth.methods.cross_check import forms, residuals, verdict
from synth.methods.cross_check.residuals import Relations, relations_of
from synth.methods.cross_check.verdict import LEVEL, MEAN, NOISE, Rules, rules_of
from synth.monitor import Trace

_HERE = Path(__file__).parent
_ROUNDINGS = np.array([2, 2, 6, 18, 2, 2, 2, 6, 18])
"""For each form, in last places of its signal. A running mean gathers one for each sample that it spans."""
_VALUES = np.array([1, 1, 1, 1, 2, 2, 2, 2, 2])
"""How many values of the signal, each with its error, a form adds up."""


def node(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part | None:
    return None if _remote_tests(design) else _testing(design, arithmetic, y, u, "node")


def remote(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part:
    if _remote_tests(design):
        return _testing(design, arithmetic, y, u, "remote")
    return kalman.remote(design, arithmetic, y, u)


def _remote_tests(design: Design) -> bool:
    return design.case.tables.trigger.kind == "periodic"


def _testing(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal, side: Side) -> Part:
    part, level = kalman.testing(design, arithmetic, y, u, side), design.parameters.threshold.levels[-1]
    relations = relations_of(design.model, design.settings.sensors, design.settings.ranges)
    rules = rules_of(design.case, relations, design.parameters.limits)
    room = _room(relations, rules, arithmetic, joined(y, u))
    share = arithmetic.require_room(room, rules.limits)

    def margin(trace: Trace) -> Floats:
        assert part.test is not None
        as_filter = replace(trace, statistic=level * trace.statistic, threshold=level * trace.threshold)
        return np.asarray(part.test.margin(as_filter) / level + 2 * share * (trace.statistic + 1))

    sizes = {"FORMS": forms.WIDTH, "BRIDGED": forms.BRIDGED}
    sizes |= {"WARM_UP": forms.WARM_UP, "SLOW_WARM_UP": forms.SLOW_WARM_UP}
    note = (
        f"The limits of the sensors' checks are up to {share:.2%} higher for rounding, which is estimated "
        f"and not proved. Readings that {arithmetic.name} cannot tell apart count as repeats."
    )
    return replace(
        part,
        header=_HERE / f"cross_check_{side}.h",
        fields=(*part.fields, *_relation_fields(relations), *_rule_fields(design, rules, room)),
        sizes={**part.sizes, **sizes},
        test=Test(margin),
        notes=(*part.notes, note),
    )


def _room(relations: Relations, rules: Rules, arithmetic: Arithmetic, z: Signal) -> Floats:
    """How far rounding may move each statistic."""
    peak, p = np.maximum(z.peak, np.abs(relations.middle) + relations.half_range), len(rules.limits)
    errors = np.outer(z.error, _VALUES) + arithmetic.epsilon * np.outer(peak, _ROUNDINGS)

    def sums(of_forms: Floats) -> Floats:
        terms = np.abs(relations.weights) * of_forms.ravel()[relations.forms]
        return np.array([each.sum() for each in np.split(terms, relations.ends[:-1])]).reshape(p, 3)

    (direct, lagged, change), own = sums(errors).T, errors[:p, 0]
    in_lag = arithmetic.epsilon * relations.lags * sums(np.repeat(peak, forms.WIDTH))[:, residuals.LAGGED]
    room, noise = np.zeros_like(rules.limits), rules.limits[:, NOISE]
    room[:, LEVEL] = room[:, MEAN] = (own + direct) * (1 + (relations.lags > 0)) + lagged + in_lag
    room[:, NOISE] = (np.sqrt(1 + noise) + (2 * own + change) / rules.deviations) ** 2 - 1 - noise
    return np.asarray(room * (rules.limits > 0))


def _relation_fields(relations: Relations) -> tuple[Field, ...]:
    ends = integers("sum_ends", relations.ends, "where the terms end of each output's three sums")
    chosen = integers(
        "term_forms", relations.forms, "for each term, its signal times SYNTH_FORMS plus its form"
    )
    return (
        ends.within(Limit(0, len(relations.forms))),
        chosen.within(Limit(0, len(relations.middle) * forms.WIDTH - 1)),
        reals("term_weights", relations.weights, "for each term"),
        reals("sum_constants", relations.constants, "for each output, of its level and of its change"),
        reals("lags", relations.lags, "the time constant of each level's lagged terms, or 0"),
        reals("middle", relations.middle, "of the healthy range of each output and then each input"),
        reals("half_range", relations.half_range, "likewise"),
        reals("wild", residuals.WILD, "half-ranges from the middle beyond which a value predicts nothing"),
        reals("relaxation", residuals.RELAXATION, "samples in which widened limits return to normal"),
    )


def _rule_fields(design: Design, rules: Rules, room: Floats) -> tuple[Field, ...]:
    faults = integers("sensor_faults", rules.faults, "the fault that each sensor stands for, or -1")
    return (
        reals(
            "check_limits",
            rules.limits + room,
            "for each output: level, mean, noise and repeats; 0 if untested",
        ),
        reals("change_deviations", rules.deviations, "the healthy RMS of each change's residual"),
        faults.within(Limit(-1, len(design.model.faults) - 1)),
        reals("smoothing", verdict.SMOOTHING, "the time constant of the running means and variances"),
        reals("check_ceiling", verdict.CEILING, "the multiple of its limit at which each of those stops"),
        reals("check_lead", verdict.LEAD, "the factor on other suspects' evidence that names a sensor"),
        reals("usual", rules.usual, "each sensor's mean less y0, and its standard deviation or 0"),
        reals("surprise", verdict.SURPRISE, "the lead in squared deviations from those that names a sensor"),
    )


def fixed_point(design: Design) -> tuple[Side, ...]:
    """Only a node that tests nothing."""
    return ("node",) if _remote_tests(design) else ()


PROGRAM = Program(node=node, remote=remote, fixed_point=fixed_point)
