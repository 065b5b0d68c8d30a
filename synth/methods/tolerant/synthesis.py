"""From a case with tolerances, or with a scheduling signal, to its tests."""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from synth.analysis.patterns import faults_where, listed
from synth.arrays import Floats
from synth.case import Case
from synth.errors import Infeasible
from synth.methods.tolerant.certain import deadline
from synth.methods.tolerant.directions import Setting
from synth.methods.tolerant.enclosure import Enclosed, error_axes
from synth.methods.tolerant.family import Family
from synth.methods.tolerant.record import OPERATION, Relations, cells_of
from synth.methods.tolerant.selection import Selection
from synth.methods.tolerant.shapes import LONGEST_SPAN, MOST_VARIABLES
from synth.methods.tolerant.signals import healthy_signals
from synth.methods.tolerant.unknowns import Unknowns
from synth.numerics.taylor import Unbounded

MOST_STATES, MOST_SIGNALS, MOST_PARAMETERS, MOST_FAULTS = 12, 16, 12, 16
_CELL_RATIO, _FEWEST_CELLS, _MOST_CELLS = 1.17, 8, 16
_USUAL_DEADLINE, _USUAL_TESTS = 150, 32
_SIMULATED = 'Or use method = "kalman", whose rate of false alarms under tolerances is simulated.'


def require(case: Case) -> None:
    """Raise, quickly, if the case is beyond what can be proved."""
    unknowns, model = Unknowns(case), case.model
    unknowns.require()
    limits = [
        (len(model.states), MOST_STATES, "states", "plant.A", "Reduce the model's order."),
        (sum(model.D.shape), MOST_SIGNALS, "inputs and outputs", "plant", "Watch the plant in parts."),
        (len(model.faults), MOST_FAULTS, "faults", "fault", "Watch the plant in parts."),
        (
            len(unknowns.constant) + len(unknowns.varying),
            MOST_PARAMETERS,
            "toleranced parameters",
            "tolerances.parameters",
            "Give one tolerance to a product or a ratio of several.",
        ),
        (
            unknowns.shared + 2 * unknowns.own,
            MOST_VARIABLES,
            "unknowns in two samples",
            "tolerances.varying",
            "Let fewer vary.",
        ),
    ]
    for count, most, what, key, remedy in limits:
        if count > most:
            problem = f"a guarantee under tolerances is limited to {most} {what}, and there are {count}"
            raise Infeasible(problem, key=key, remedy=f"{remedy} {_SIMULATED}")
    if not model.faults:
        raise Infeasible(
            "the tests are chosen for additive faults", key="fault", remedy="Add a [fault] table."
        )


def design_relations(
    case: Case, rate: float, ignored: Sequence[tuple[int, ...]] = ((),), decoupled: tuple[int, ...] = ()
) -> tuple[Relations, list[dict[str, Any]]]:
    """A group of tests for each set of faults to ignore, and each test's hints. Empty groups are left out."""
    unknowns, (relative, absolute) = Unknowns(case), _silence(case)
    assert case.tables.detector is not None
    persistence, late = case.tables.detector.persistence, deadline(case)
    edges, found = _edges(unknowns), list[tuple[Enclosed, int, int]]()
    late = _USUAL_DEADLINE if late is None else max(late - persistence + 1, len(case.model.states))
    deadlines = (min(len(case.model.states) + 1, late), late)
    for number, cell in enumerate(cells_of(edges)):
        families = cache(partial(_family, unknowns, cell))
        setting = Setting(
            families(1, 1),
            decoupled,
            _quantile(case, rate, _USUAL_TESTS),
            relative,
            absolute,
            deadlines,
            min(persistence, LONGEST_SPAN),
        )
        with np.errstate(all="ignore"):
            selections = [Selection(setting, faults, families) for faults in ignored]
            groups = [selection.tests() for selection in selections]
        if unseen := faults_where(~np.any([selection.seen for selection in selections], axis=0)):
            raise Infeasible(
                f"no relation that shows {listed(unseen, case.model.faults)} holds for all healthy plants",
                key="tolerances" if case.box else "signals",
                remedy=f"Narrow the tolerances, let fewer vary, or measure more states. {_SIMULATED}",
            )
        found += [(test, group, number) for group, tests in enumerate(groups) for test in tests]
    quantile = _quantile(case, rate, int(np.bincount([cell for *_, cell in found]).max()))
    filled = sorted({group for _, group, _ in found})
    relations = Relations(
        tests=tuple(test.finished(quantile, filled.index(group), cell) for test, group, cell in found),
        ignored=tuple(ignored[group] for group in filled),
        decoupled=decoupled,
        edges=edges,
        largest_step=unknowns.drift(1) + unknowns.drift(0) if unknowns.signal else 0.0,
        varies=bool(unknowns.own),
        input_lag=unknowns.box.input_lag,
        relative=relative,
        absolute=absolute,
        quantile=quantile,
        signals=healthy_signals(unknowns, edges, quantile),
    )
    return relations, [test.hints for test, *_ in found]


def _family(unknowns: Unknowns, cell: tuple[float, float] | None, degree: int, lag: int) -> Family:
    try:
        return Family(unknowns, cell, degree, lag)
    except Unbounded:
        problem = "the plant is too stiff for its sample time to be bounded under tolerances"
        raise Infeasible(problem, key="plant.A", remedy="Leave its fastest modes out.") from None


def _edges(unknowns: Unknowns) -> Floats:
    """Cells of equal ratio where the signal keeps its sign, since plants often depend on its reciprocal."""
    if not (unknowns.signal and unknowns.schedule.range):
        return np.zeros(0)
    low, high = unknowns.schedule.range
    if low * high <= 0:
        return np.linspace(low, high, _FEWEST_CELLS + 1)
    count = math.ceil(abs(math.log(high / low)) / math.log(_CELL_RATIO))
    return np.geomspace(low, high, min(count, _MOST_CELLS) + 1)


def _quantile(case: Case, rate: float, tests: int) -> float:
    """Each side of each test gets an equal share of the rate. An alarm lasts for `release` samples."""
    assert case.tables.detector is not None
    share = rate / (2 * tests * case.tables.detector.release)
    return float(-ndtri(share)) * (1 + 1e-9) if case.model.Q.any() or case.model.R.any() else 0.0


def _silence(case: Case) -> tuple[float, float]:
    """`relative` and `absolute`, with room for rounding the trigger's norm at either end of the link."""
    trigger, axes = case.tables.trigger, error_axes(case)
    if trigger.delta is None:
        return 0.0, 0.0
    skew = np.linalg.norm(np.abs(np.linalg.inv(axes)) @ np.abs(axes))
    room = 1 + float(2 * (len(axes) + 8) * OPERATION * skew)
    if trigger.kind != "relative":
        return 0.0, trigger.delta * room
    share = math.sqrt(trigger.delta)
    return share / (1 - share) * room, 0.0
