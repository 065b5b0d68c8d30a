"""The signals that a scenario's expressions describe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.arrays import Flags, Floats
from synth.case.case import Case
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

    @property
    def faulty(self) -> Flags:
        return np.asarray(self.fault.any(axis=1) | self.gain_fault.any(axis=1))


def script(case: Case, scenario: Scenario, start: int, steps: int, key: str = "scenario") -> Script:
    model, variables = case.model, case.variables(start, steps)
    signals = {name: np.full(steps, signal.nominal) for name, signal in case.tables.signals.items()}
    for name, texts in scenario.signals.items():
        signals[name] = series(texts, 1, variables, f"{key}.signals.{name}", "signal")[:, 0]

    def part(name: str, count: int, each: str) -> Floats:
        return series(getattr(scenario, name), count, variables | signals, f"{key}.{name}", each)

    kind = scenario.disturbance[0] if len(scenario.disturbance) == 1 else ""
    return Script(
        u=part("input", len(model.inputs), "input") + (model.u0 if scenario.input is None else 0.0),
        fault=part("fault", len(model.faults), "fault"),
        gain_fault=part("gain_fault", len(model.outputs), "output"),
        disturbance=kind
        if kind in RANDOM_DISTURBANCES
        else part("disturbance", len(model.bound), "disturbance"),
        signals=signals,
    )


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
        for table in ("parameters", "signals"):
            for name in getattr(scenario, table).keys() - getattr(tables, table).keys():
                remedy = suggestion(name, getattr(tables, table))
                raise InputError(f"[{table}] has no such name", key=f"{key}.{table}.{name}", remedy=remedy)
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
