"""Everything that `synth check` reports about a case."""

import time
from collections.abc import Iterator

from synth.analysis import sampling
from synth.analysis.conditions import Conditions, conditions_of
from synth.analysis.exact import ExactTest
from synth.analysis.observers import (
    UnknownInputObserver,
    lasting_modes,
    undetectable_modes,
    unknown_input_observer,
)
from synth.analysis.patterns import Enumeration, Pattern, Plant, as_row, listed
from synth.analysis.relations import RoundedTest
from synth.analysis.sensors import Advice, added_sensors
from synth.analysis.structure import Structure, structure_of, tolerant_test
from synth.arrays import Record
from synth.case import Case
from synth.catalogue import METHODS
from synth.errors import InputError, SynthError

SECONDS = 10.0
Rows = tuple[tuple[int, ...], ...]


class Modes(Record):
    stable: bool
    detectable: bool
    unseen: tuple[str, ...]
    """The modes that neither die out nor reach an output."""


class Visibility(Record):
    weak: bool
    strong: bool

    @property
    def word(self) -> str:
        """The answer to "can it be detected?"."""
        return "yes" if self.strong else "not at zero frequency" if self.weak else "no"


class FaultFinding(Record):
    name: str
    decoupled: Visibility
    """In a residual that ignores the disturbances."""
    attenuated: Visibility
    """In a residual that may respond to them."""


class Specifications(Record):
    weak: Rows
    strong: Rows
    complete: bool
    """False if the enumeration was cut short."""
    least_orders_weak: tuple[int | None, ...]
    """Of a scalar residual, for each row; None where it was not determined."""
    least_orders_strong: tuple[int | None, ...]


class Applicability(Record):
    name: str
    applies: bool
    reason: str = ""


class Survey(Record):
    name: str
    plant: Modes
    faults: tuple[FaultFinding, ...]
    specifications: Specifications
    indistinguishable: tuple[tuple[str, ...], ...]
    indistinguishable_when_steady: tuple[tuple[str, ...], ...]
    added_sensors: tuple[Advice, ...]
    unknown_input_observer: UnknownInputObserver | None
    conditions: Conditions | None
    methods: tuple[Applicability, ...]
    warnings: tuple[str, ...]


def survey(case: Case, seconds: float = SECONDS) -> Survey:
    """What the model as written allows. Each search that could run long stops within `seconds`."""
    if not 0 < seconds <= 86_400:
        raise InputError(f"{seconds:g} s is not allowed", key="--time-limit", remedy="Give up to a day.")
    plant, names = Plant.as_written(case), case.model.faults
    rounded = RoundedTest(plant)
    structure = structure_of(plant, rounded, seconds)
    found, test = structure.enumeration, tolerant_test if structure.tolerant else ExactTest
    decoupled, attenuated = Pattern((), found.detectable, found.steady), test(plant.decoupling(()))(())
    unseen, states = undetectable_modes(plant), case.model.states[: len(plant.A)]
    return Survey(
        name=case.name,
        plant=Modes(
            stable=not lasting_modes(plant),
            detectable=not unseen,
            unseen=tuple(_mode(mode, plant) for mode in unseen),
        ),
        faults=tuple(
            FaultFinding(name=name, decoupled=_seen(decoupled, fault), attenuated=_seen(attenuated, fault))
            for fault, name in enumerate(names)
        ),
        specifications=_specifications(plant, found, rounded, seconds / 4),
        indistinguishable=tuple(tuple(names[fault] for fault in sorted(group)) for group in found.alike),
        indistinguishable_when_steady=tuple((names[one], names[two]) for one, two in found.alike_when_steady),
        added_sensors=tuple(added_sensors(plant, found, test, (names, states), seconds)),
        unknown_input_observer=unknown_input_observer(plant),
        conditions=conditions_of(case, seconds),
        methods=tuple(_applicability(case, name) for name in METHODS),
        warnings=(*_caveats(case, structure), *sampling.changes(case, found, seconds / 4)),
    )


def _mode(mode: complex, plant: Plant) -> str:
    text = f"{'s' if plant.continuous else 'z'} = {mode.real + 0.0:.6g}"
    return f"{text} +- {mode.imag:.6g}j" if mode.imag else text


def _seen(pattern: Pattern, fault: int) -> Visibility:
    return Visibility(weak=fault in pattern.seen, strong=fault in pattern.steady)


def _specifications(plant: Plant, found: Enumeration, rounded: RoundedTest, seconds: float) -> Specifications:
    deadline = time.process_time() + seconds

    def order(pattern: Pattern, strong: bool) -> int | None:
        if time.process_time() > deadline:
            return None
        steady = pattern.seen if strong else frozenset()
        return rounded.relations(pattern.ignored).least_order(plant.faults, pattern.seen, steady)

    weak = sorted(found.patterns, key=lambda pattern: as_row(pattern.seen, plant.fault_count))
    strong = [pattern for pattern in weak if pattern.strong]
    return Specifications(
        weak=tuple(as_row(pattern.seen, plant.fault_count) for pattern in weak),
        strong=tuple(as_row(pattern.seen, plant.fault_count) for pattern in strong),
        complete=found.complete,
        least_orders_weak=tuple(order(pattern, strong=False) for pattern in weak),
        least_orders_strong=tuple(order(pattern, strong=True) for pattern in strong),
    )


def _applicability(case: Case, name: str) -> Applicability:
    """Judged with the case's own settings if it names this method, and else with the defaults."""
    own = case.tables.detector is not None and case.tables.detector.method == name
    try:
        METHODS[name].check(case if own else case.replace({"detector": {"method": name}}))
    except SynthError as error:
        remedy = "" if "synth check" in error.remedy else error.remedy
        reason = str(SynthError(error.problem, key=error.key, remedy=remedy))
        return Applicability(name=name, applies=False, reason=reason)
    return Applicability(name=name, applies=True)


def _caveats(case: Case, structure: Structure) -> Iterator[str]:
    found, names = structure.enumeration, case.model.faults
    if not found.complete:
        yield (
            f"The enumeration stopped at {len(found.patterns)} specifications. It has all that are found by "
            f"ignoring up to {max(len(found.patterns[-1].ignored) - 1, 1)} of the faults, "
            "so what is said about single faults is complete."
        )
    if structure.fragile:
        verdict = (
            "The plant's entries are rounded results, so that is taken to be so."
            if structure.tolerant
            else "The entries are taken as typed, but no design can make use of the difference."
        )
        difference = _difference(*structure.fragile, names)
        yield f"A rank hangs on the last digits: but for them, {difference}. {verdict}"
    if case.equations:
        yield (
            f"The plant is nonlinear. All of this is about its linearisation at {case.operating_point}. "
            "Only kalman follows it away from there."
        )
    if case.varying:
        yield "The plant varies. It is analysed as it is at k = 0, with each signal at its nominal value."
    if case.tables.sensor or case.tables.uncertainty:
        yield "The specifications are those of the linear plant, without [sensor] and [uncertainty]."


def _difference(exact: Pattern, tolerant: Pattern, names: tuple[str, ...]) -> str:
    ignoring = f" that ignores {listed(exact.ignored, names)}" if exact.ignored else ""
    if exact.residuals != tolerant.residuals:
        return f"there is one more residual{ignoring}"
    if hidden := exact.seen - tolerant.seen:
        return f"no residual{ignoring} sees {listed(hidden, names)}"
    return f"no residual{ignoring} sees {listed(exact.steady - tolerant.steady, names)} at zero frequency"
