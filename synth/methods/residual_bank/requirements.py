"""What the bank is asked to do, and whether the plant allows it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from synth.analysis.observers import undetectable_modes
from synth.analysis.patterns import Pattern, Plant, faults_where, listed
from synth.analysis.relations import RoundedTest
from synth.analysis.structure import tolerant_test
from synth.arrays import Floats
from synth.case import Case
from synth.case.shapes import shaped
from synth.errors import Infeasible, InputError
from synth.methods.residual_bank.settings import Settings
from synth.numerics.modes import describe_mode

Tests = Callable[[tuple[int, ...]], RoundedTest]
"""The rank test of the plant with these disturbances decoupled."""


@dataclass(frozen=True, eq=False)
class Task:
    plant: Plant
    """The sampled, closed loop with the disturbances to ignore."""
    decoupled: tuple[int, ...]
    test: RoundedTest
    wanted: tuple[Pattern, ...]
    """The user's structure, or nothing."""
    poles: Floats | None


def tasks_of(case: Case) -> list[Task]:
    """The task; or two to choose from, where decoupling some disturbances may cost more than it gains."""
    settings, names = case.tables.detector, case.model.faults
    assert isinstance(settings, Settings)
    if not names:
        raise InputError("the bank needs additive faults", key="fault", remedy="Add a [fault] table.")
    whole = Plant.as_designed_for(case)
    for mode in undetectable_modes(whole):
        problem = f"no output sees the mode {describe_mode(mode)}, which does not die out"
        raise Infeasible(problem, key="plant.C", remedy="Measure it, or leave it out of the model.")
    tests: Tests = cache(lambda decoupled: RoundedTest(whole.decoupling(decoupled)))
    if unseen := set(range(len(names))) - tests(())(()).seen:
        problem = f"no output responds to {listed(unseen, names)}"
        raise Infeasible(problem, key="fault", remedy="`synth check` says which sensor would.")
    *preferred, last = _choices(whole, settings, tests)
    tasks = [_task(case, settings, last, tests(last))]
    for decoupled in preferred:
        with suppress(Infeasible):
            tasks.insert(0, _task(case, settings, decoupled, tests(decoupled)))
    return tasks


def _task(case: Case, settings: Settings, decoupled: tuple[int, ...], test: RoundedTest) -> Task:
    names, poles = case.model.faults, _poles(settings, case.model.dt)
    rows, plant = _structure(settings, names), Plant.as_designed_for(case).decoupling(decoupled)
    if hidden := set(range(len(names))) - test(()).seen:
        raise Infeasible(
            f"no residual that ignores the disturbances can detect {listed(hidden, names)}",
            key="fault" if settings.decouple is None else "detector.decouple",
            remedy="Set detector.decouple = [] to attenuate them instead, "
            "or add a sensor that `synth check` suggests.",
        )
    wanted = tuple(test(tuple(sorted(faults_where(row == 0)))) for row in rows)
    for number, (row, pattern) in enumerate(zip(rows, wanted, strict=True), 1):
        if pattern.seen != faults_where(row):
            raise _unachievable(case, decoupled, number, pattern)
    return Task(plant, decoupled, test, wanted, poles)


def _poles(settings: Settings, dt: float) -> Floats | None:
    if settings.poles is None:
        return None
    poles, key = settings.poles.ravel(), "detector.poles"
    if not len(poles) or max(np.shape(settings.poles), default=1) != len(poles):
        raise InputError("this is not a list of poles", key=key, remedy="Give one real number, or a list.")
    for pole in poles[np.abs(poles) >= 1]:
        remedy = f'Poles are in the z-plane: write s = -3 as "exp(-3 * {dt:g})".'
        raise InputError(f"{pole:g} is not inside the unit circle", key=key, remedy=remedy)
    return poles


def _choices(plant: Plant, settings: Settings, tests: Tests) -> list[tuple[int, ...]]:
    count = plant.disturbances.shape[1]
    if settings.decouple is None:
        return _worth_decoupling(plant, tests)
    for number in settings.decouple:
        if number > count:
            remedy = f"Count the {count} columns of [disturbance] from 1." if count else "Remove the key."
            raise InputError(f"there is no disturbance {number}", key="detector.decouple", remedy=remedy)
    return [tuple(sorted({number - 1 for number in settings.decouple}))]


def _worth_decoupling(plant: Plant, tests: Tests) -> list[tuple[int, ...]]:
    """All, if every fault stays detectable. Else those on the state alone that hide nothing, or none.

    Pure unknown inputs that leave a residual but hide a fault are all kept too, which is refused:
    whether their bounds may be relied on is for the user to say.
    """
    every = tuple(range(plant.disturbances.shape[1]))
    internal = tuple(i for i in every if not plant.disturbances[len(plant.A) :, i].any())
    test = tests(every)
    if len(test(()).seen) == plant.fault_count or (internal == every and test.relations(()).count):
        return [every]

    def hides_nothing(chosen: tuple[int, ...]) -> bool:
        ignored = [(), *((fault,) for fault in range(plant.fault_count))]
        pairs = ((tests(chosen)(faults), tests(())(faults)) for faults in ignored)
        return all((left.seen, left.steady) == (full.seen, full.steady) for left, full in pairs)

    chosen = tuple[int, ...]()
    for disturbance in internal:
        if hides_nothing((*chosen, disturbance)):
            chosen += (disturbance,)
    return [chosen, ()] if chosen else [()]


def _structure(settings: Settings, names: tuple[str, ...]) -> Floats:
    key = "detector.structure"
    if settings.structure is None:
        return np.zeros((0, len(names)))
    rows = shaped(settings.structure, None, len(names), key, "residuals x faults")
    if not np.isin(rows, (0, 1)).all():
        raise InputError("an entry is neither 0 nor 1", key=key, remedy="Write 1 to respond and 0 to ignore.")
    for row in np.flatnonzero(~rows.any(axis=1)):
        raise InputError(f"row {row + 1} responds to no fault", key=key, remedy="Remove it.")
    if missed := faults_where(rows.sum(axis=0) == 0):
        raise InputError(f"no row responds to {listed(missed, names)}", key=key, remedy="Add one that does.")
    return rows


def _unachievable(case: Case, decoupled: tuple[int, ...], number: int, pattern: Pattern) -> Infeasible:
    """`synth check` lists the rows of the plant as written, which sampling may not keep."""
    names, written = case.model.faults, Plant.as_written(case).decoupling(decoupled)
    wanted = frozenset(range(len(names))) - set(pattern.ignored)
    problem = f"row {number}: no residual that ignores {listed(pattern.ignored, names)} "
    problem += f"can respond to {listed(wanted - pattern.seen, names)}"
    remedy = "`synth check` lists the rows that can be achieved."
    if written.continuous and tolerant_test(written)(pattern.ignored).seen == wanted:
        problem += " once the plant is sampled, though a continuous one can"
        remedy = "Ignore fewer faults in this row, or remove the key to have the rows chosen."
    return Infeasible(problem, key="detector.structure", remedy=remedy)
