"""The signals that a scenario's expressions describe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.arrays import Flags, Floats
from synth.case.case import Case
from synth.case.derived import Derivation, logged_signals, with_signals
from synth.case.expressions import parse
from synth.case.schema import Scenario
from synth.case.shapes import refuse_repeats
from synth.errors import InputError, blaming, suggestion

RANDOM_DISTURBANCES = ("uniform", "uniform-common", "extreme")


@dataclass(frozen=True)
class Script:
    """What a scenario fixes for every run, one row per step."""

    u: Floats
    fault: Floats
    gain_fault: Floats
    disturbance: Floats | str
    """Its values, or which of RANDOM_DISTURBANCES to draw."""
    signals: Mapping[str, Floats]
    settled: Flags | None = None

    @property
    def faulty(self) -> Flags:
        return np.asarray(self.fault.any(axis=1) | self.gain_fault.any(axis=1))


def script(case: Case, scenario: Scenario, start: int, steps: int, key: str = "scenario") -> Script:
    model, variables = case.model, case.variables(start, steps)
    signals = _signals(case, scenario, start, steps, key)

    def part(name: str, count: int, each: str) -> Floats:
        return series(getattr(scenario, name), count, variables | signals, f"{key}.{name}", each)

    kind = scenario.disturbance[0] if len(scenario.disturbance) == 1 else ""
    u = part("input", len(model.inputs), "input") + (model.u0 if scenario.input is None else 0.0)
    return Script(
        u=with_signals(case, u, signals),
        fault=part("fault", len(model.faults), "fault"),
        gain_fault=part("gain_fault", len(model.outputs), "output"),
        disturbance=kind
        if kind in RANDOM_DISTURBANCES
        else part("disturbance", len(model.bound), "disturbance"),
        signals=signals,
        settled=part("settled", 1, "scenario")[:, 0] != 0 if scenario.settled else None,
    )


def _signals(case: Case, scenario: Scenario, start: int, steps: int, key: str) -> dict[str, Floats]:
    derivation = Derivation(case)
    lead = min(start, derivation.memory)  # Filters need the steps before this block.
    variables = case.variables(start - lead, lead + steps)
    logged = {name: np.full(lead + steps, variables[name]) for name in logged_signals(case)}
    for name, texts in scenario.signals.items():
        logged[name] = series(texts, 1, variables, f"{key}.signals.{name}", "signal")[:, 0]
    return {name: values[lead:] for name, values in derivation.advance(logged).items()}


def series(
    texts: Sequence[str] | None, count: int, variables: Mapping[str, Any], key: str, each: str
) -> Floats:
    """One column for each expression, over the steps in `variables`. Absent expressions are zero."""
    values = np.zeros((len(variables["k"]), count))
    if texts is None:
        return values
    with blaming(key=key):
        if len(texts) != count:
            raise InputError(f"{len(texts)} expressions for {count}", remedy=f"Give one for each {each}.")
        for column, text in enumerate(texts):
            values[:, column] = parse(text)(variables)
            if not np.isfinite(values[:, column]).all():
                raise InputError(
                    f"{text!r} is not finite at every step", remedy="Look for a division by zero."
                )
    return values


def check_scenarios(case: Case) -> None:
    """Find mistakes in the scenarios and the attack signal before any design work is done."""
    tables = case.tables
    refuse_repeats(tuple(scenario.name for scenario in tables.scenario if scenario.name), "scenario.name")
    for number, scenario in enumerate(tables.scenario, 1):
        key = f"scenario.{number}"
        for name in sorted(scenario.parameters.keys() - tables.parameters.keys()):
            remedy = suggestion(name, tables.parameters)
            raise InputError("[parameters] has no such name", key=f"{key}.parameters.{name}", remedy=remedy)
        if len(scenario.disturbance) == 1 and (kind := scenario.disturbance[0]) not in RANDOM_DISTURBANCES:
            unknown = parse(kind).names - case.variables(0, 1).keys()
            if unknown and kind.replace("-", "_").isidentifier():
                remedy = suggestion(kind, RANDOM_DISTURBANCES)
                raise InputError(
                    f"{kind!r} is not one of the choices", key=f"{key}.disturbance", remedy=remedy
                )
        if scenario.gain_fault and tables.controller:
            remedy = "Describe the fault in [fault], which the closed loop does see."
            raise InputError(
                "gain faults cannot be simulated in closed loop", key=f"{key}.gain_fault", remedy=remedy
            )
        script(case, scenario, 0, min(scenario.steps, 10_000), key)
    outputs = len(case.model.outputs)
    series(tables.channel.attack_signal, outputs, case.variables(0, 1), "channel.attack_signal", "output")
