"""Derived signals, computed block by block from the logged ones."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from synth.arrays import Floats
from synth.case.case import Case
from synth.case.expressions import parse
from synth.case.signals import derived_in_order
from synth.errors import InputError, suggestion
from synth.jit import kernel

# After this many time constants a filter has forgotten its start, to rounding.
_TIME_CONSTANTS = 40


class Derivation:
    """Each block continues the filters where the one before stopped."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._filtered, self._steps = dict.fromkeys(derived_in_order(case.tables.signals), 0.0), 0

    @property
    def memory(self) -> int:
        """How many steps back the signals still depend on."""
        seconds = sum(signal.low_pass or 0.0 for signal in self._case.tables.signals.values())
        return math.ceil(_TIME_CONSTANTS * seconds / self._case.model.dt)

    def advance(self, logged: Mapping[str, Floats]) -> dict[str, Floats]:
        """All signals, from a block of the logged ones."""
        tables, values = self._case.tables, dict(logged)
        steps = max(map(len, values.values()), default=1)
        for name, last in self._filtered.items():
            signal = tables.signals[name]
            series = np.full(steps, parse(str(signal.expression))({**tables.parameters, **values}))
            for step in np.flatnonzero(~np.isfinite(series))[:1]:
                at = ", ".join(f"{key} = {column[step]:g}" for key, column in logged.items())
                raise InputError(
                    f"the value is not finite at {at}",
                    file=self._case.source,
                    key=f"signals.{name}.expression",
                    remedy="Keep it finite, with max(...) around a divisor for instance.",
                )
            if signal.low_pass:
                weight = -math.expm1(-self._case.model.dt / signal.low_pass)
                self._filtered[name] = _low_pass(series, weight, last, self._steps)
            values[name] = series
        self._steps += steps
        return values


def logged_signals(case: Case) -> list[str]:
    return [name for name, signal in case.tables.signals.items() if signal.expression is None]


class Reference(str):
    """The name of a reference that is added to an input. Older logs and options call it by that input's."""

    actuator: str
    others: tuple[str, ...]
    """What else its column may be called, the likeliest first."""
    realisable: bool
    """Whether the applied input and the readings tell it."""


def references(case: Case) -> dict[int, Reference]:
    """By their place among the model's inputs. A stored design may have none, since it kept the old names."""
    table, model, found = case.tables.controller, case.model, {}
    if not (table and model.control_law) or table.kind in ("state-space", "pid"):
        return {}
    taken = {*model.outputs, *case.tables.signals}
    for j, (name, actuator) in enumerate(zip(model.inputs, case.tables.plant.inputs or (), strict=True)):
        if name != actuator:
            found[j] = reference = Reference(name)
            reference.actuator = actuator
            reference.others = ("reference",) * (len(model.inputs) == 1 and "reference" not in taken) + (
                actuator,
            )
            reference.realisable = table.kind == "output-feedback" and actuator not in taken
    return found


def with_former_names(names: Sequence[str]) -> list[str]:
    """All that options and [log.columns] may call these quantities."""
    return [*names, *(name.actuator for name in names if isinstance(name, Reference))]


def logged_quantities(case: Case) -> list[str]:
    """The names that a log needs a column for: outputs, inputs that are not derived, and logged signals."""
    named = dict(enumerate(case.model.inputs)) | references(case)
    inputs = [name for name in named.values() if name not in case.tables.signals]
    return list(dict.fromkeys([*case.model.outputs, *inputs, *logged_signals(case)]))


def with_signals(case: Case, u: Floats, signals: Mapping[str, Floats], names: Iterable[str] = ()) -> Floats:
    """The inputs, or the columns with these `names`, with each that has a signal's name replaced by it."""
    u = u.copy()
    for column, name in enumerate(names or case.model.inputs):
        if name in signals:
            u[:, column] = signals[name]
    return u


def check_names(case: Case) -> None:
    """Refuse names in [signals], [log], [calibrate] and the scenarios that stand for nothing usable."""
    tables, logged = case.tables, logged_signals(case)
    for name in sorted((tables.signals.keys() - logged) & set(case.model.outputs)):
        remedy = "Rename one. [log.columns] converts an output's unit."
        raise InputError("an output is measured, not derived", key=f"signals.{name}", remedy=remedy)
    if tables.signals and not logged:
        raise InputError("no signal is logged", key="signals", remedy="Put constants in [parameters].")
    if tables.log:
        known = with_former_names(logged_quantities(case))
        _refuse_unknown(tables.log.columns, known, "log.columns", "input, output or signal")
    if tables.calibrate:
        _refuse_unknown(tables.calibrate.fit, list(tables.parameters), "calibrate.fit", "parameter")
    for number, scenario in enumerate(tables.scenario, 1):
        _refuse_unknown(scenario.signals, logged, f"scenario.{number}.signals", "logged signal")


def _refuse_unknown(names: Iterable[str], known: list[str], key: str, kind: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"there is no {kind} {name!r}", key=key, remedy=suggestion(name, known))


@kernel
def _low_pass(series: Floats, weight: float, last: float, before: int) -> float:
    """Filter in place. Starting as the mean so far keeps one noisy first value from lingering."""
    for k in range(len(series)):
        last += max(weight, 1 / (before + k + 1)) * (series[k] - last)
        series[k] = last
    return last
