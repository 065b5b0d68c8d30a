"""The faults of a scenario as they happen: additive ones, lost gain, stuck sensors and changed parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from synth.arrays import Flags, Floats
from synth.case.case import Case
from synth.case.expressions import RANDOM, parse
from synth.case.matrix_text import entries_of, names_in
from synth.case.model import SOURCES
from synth.case.schema import Scenario
from synth.case.series import series
from synth.errors import InputError


@dataclass(frozen=True)
class Faults:
    """Arrays are (runs, steps, ...), with one row for all runs where nothing differs between them."""

    additive: Floats
    feedback: Floats
    """(.., faults, outputs): how each fault follows the healthy readings. It has no steps if none does."""
    gain: Floats
    stuck: Flags
    parameters: Mapping[str, Floats]
    changed: Flags
    """Some parameter is not what it would be in health."""

    @staticmethod
    def fixed(additive: Floats, gain: Floats) -> "Faults":
        """Those that are the same numbers in every run, each (steps, ...)."""
        never = np.zeros((1, *gain.shape), dtype=bool)
        feedback = np.zeros((1, 0, additive.shape[1], gain.shape[1]))
        return Faults(additive[None], feedback, gain[None], never, {}, never[..., 0])

    @property
    def nameless(self) -> Flags:
        """Where a fault acts that is none of those in [fault]."""
        return np.asarray(self.gain.any(axis=2) | self.stuck.any(axis=2) | self.changed)

    @property
    def present(self) -> Flags:
        named = self.additive.any(axis=2)
        if self.feedback.size:
            named = named | self.feedback.any(axis=(2, 3))
        return np.asarray(named | self.nameless)


def is_irregular(case: Case, scenario: Scenario) -> bool:
    """Whether the faults are more than additive and gain faults with the same values in every run."""
    read = _names_in((*(scenario.fault or ()), *(scenario.gain_fault or ())))
    return bool(scenario.stuck or scenario.changes or RANDOM in read or _outputs_read(case, scenario))


def faults_of(
    case: Case,
    scenario: Scenario,
    variables: Mapping[str, Any],
    healthy: Mapping[str, Floats],
    key: str = "scenario",
) -> Faults:
    """`variables` hold a function under RANDOM, and `healthy` the runs' own parameters."""
    model = case.model

    def columns(name: str, names: tuple[str, ...], known: Mapping[str, Any]) -> Floats:
        values = series(getattr(scenario, name), names, known, f"{key}.{name}")
        return values if values.ndim == 3 else values[None]

    parameters, changed = {}, np.zeros((1, len(variables["k"])), dtype=bool)
    for name, text in scenario.changes.items():
        known = {**variables, **healthy}
        parameters[name] = np.atleast_2d(series([text], (name,), known, f"{key}.parameters.{name}")[..., 0])
        changed = changed | ~np.isclose(parameters[name], known[name], rtol=1e-12, atol=0)
    read = _outputs_read(case, scenario)
    additive, slopes = _affine(partial(columns, "fault", model.faults), variables, read, f"{key}.fault")
    feedback = np.zeros((len(additive), additive.shape[1] if read else 0, *model.Df.T.shape))
    for name, slope in slopes.items():
        feedback[..., model.outputs.index(name)] = slope
    gain, stuck = (columns(name, model.outputs, variables) for name in ("gain_fault", "stuck"))
    return Faults(additive, feedback, gain, stuck != 0, parameters, changed)


def check_changes(case: Case, scenario: Scenario, key: str) -> None:
    """Refuse a parameter that changes mid-run to no effect, which would count as a missed fault."""
    if not scenario.changes:
        return
    plant, reads = (
        case.tables.plant,
        {each: names_in(entries_of(value)) for each, value in case.formulas.items()},
    )
    felt = _names_in((*(plant.equations or {}).values(), *(plant.measurements or {}).values()))
    felt = felt.union(*(reads.get(each, ()) for each in (*SOURCES.values(), "plant.u0", "plant.y0")))
    while further := {name for each in felt for name in reads.get(f"parameters.{each}", ())} - felt:
        felt |= further
    for name in sorted(scenario.changes.keys() - felt):
        remedy = (
            "Only the plant and its noise can change during a run; not bounds, dead times or the controller."
        )
        raise InputError("the plant does not depend on it", key=f"{key}.parameters.{name}", remedy=remedy)


def _names_in(texts: tuple[str, ...]) -> set[str]:
    return {name for text in texts for name in parse(text).names}


def _outputs_read(case: Case, scenario: Scenario) -> list[str]:
    read = _names_in(scenario.fault or ()) - {"k", "t", *case.tables.parameters, *case.tables.signals}
    return [name for name in case.model.outputs if name in read]


def _affine(
    evaluate: Callable[[Mapping[str, Any]], Floats],
    variables: Mapping[str, Any],
    outputs: list[str],
    key: str,
) -> tuple[Floats, dict[str, Floats]]:
    """The faults' values while the outputs that they read are zero, and their slopes in each."""
    drawn: list[Floats] = []

    def at(readings: Mapping[str, float]) -> Floats:
        """Every evaluation sees the same random numbers."""
        again = iter(list(drawn))

        def random() -> Floats:
            if (values := next(again, None)) is None:
                drawn.append(values := variables[RANDOM]())
            return values

        return evaluate({**variables, **dict.fromkeys(outputs, 0.0), **readings, RANDOM: random})

    base = at({})
    slopes: dict[str, Floats] = {name: at({name: 1.0}) - base for name in outputs}
    for size in (-1e6, -0.37, 1e-3, 41.0, 1e6) if outputs else ():
        readings = {name: size * (1 + i / 7) for i, name in enumerate(outputs)}
        terms = np.array([base, *(readings[name] * slope for name, slope in slopes.items())])
        rounding = 1e-9 * (np.abs(terms).sum(axis=0) + abs(size) * np.abs(base))
        if (np.abs(at(readings) - terms.sum(axis=0)) > rounding).any():
            remedy = f'Write it like "(0.3 - {outputs[0]}) * (t > 2)", or see `stuck` and `gain_fault`.'
            raise InputError("a fault may depend on an output only linearly", key=key, remedy=remedy)
    return base, slopes
