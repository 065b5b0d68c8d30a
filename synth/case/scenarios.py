"""The signals that a scenario's expressions describe."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from synth.arrays import Flags, Floats
from synth.case.case import Case
from synth.case.derived import Derivation, logged_signals, with_signals
from synth.case.expressions import RANDOM, parse
from synth.case.faults import check_changes, faults_of, is_irregular
from synth.case.loop import reference_names, reference_origin
from synth.case.schema import CaseFile, Scenario
from synth.case.series import series
from synth.case.shapes import refuse_repeats
from synth.errors import InputError, suggestion

RANDOM_DISTURBANCES = ("uniform", "uniform-common", "extreme")
PIECES = 8
"""A disturbance that moves between samples is simulated as constant over so many parts of each."""
_PROBES = 32


class Irregular(NamedTuple):
    """The steps of faults that have no fixed values, such as a stuck sensor or a random fault."""

    possible: Flags
    nameless: Flags
    """Those at which the fault is none of [fault]."""


@dataclass(frozen=True)
class Script:
    """What a scenario fixes for every run, one row per step."""

    u: Floats
    """The model's input. Where a controller decides that in each run, it stands at the operating point."""
    fault: Floats
    """A random one stands here at its largest, as does a random `gain_fault`."""
    gain_fault: Floats
    disturbance: Floats | str
    """Its values, or which of RANDOM_DISTURBANCES to draw."""
    signals: Mapping[str, Floats]
    settled: Flags | None = None
    reference: Floats | None = None
    """The controller's, where that is not the model's input."""
    between: Floats | None = None
    """(steps, PIECES, components), for a disturbance whose values move between samples."""
    irregular: Irregular | None = None

    @property
    def nameless(self) -> Flags:
        """Where a fault may act that is none of those in [fault]."""
        return self.irregular.nameless if self.irregular else np.asarray(self.gain_fault.any(axis=1))

    @property
    def faulty(self) -> Flags:
        return self.irregular.possible if self.irregular else self.fault.any(axis=1) | self.nameless


def script(case: Case, scenario: Scenario, start: int, steps: int, key: str = "scenario") -> Script:
    model, signals = case.model, _signals(case, scenario, start, steps, key)
    variables = case.variables(start, steps) | signals
    names = reference_names(case.tables)
    given = series(scenario.input, names, variables, f"{key}.input")
    given = with_signals(
        case, given + (reference_origin(case.tables) if scenario.input is None else 0.0), signals, names
    )
    faults = faults_of(case, scenario, variables | {RANDOM: _probes()}, {}, key)
    irregular = is_irregular(case, scenario)
    disturbance, between = _disturbance(case, scenario, variables, f"{key}.disturbance")
    applied = case.watches_applied_input
    return Script(
        u=np.tile(model.u0, (steps, 1)) if applied else given[:, model.sources],
        fault=_largest(faults.additive),
        gain_fault=_largest(faults.gain),
        disturbance=disturbance,
        signals=signals,
        settled=series(scenario.settled, ["settled"], variables, f"{key}.settled")[:, 0] != 0
        if scenario.settled
        else None,
        reference=given if applied else None,
        between=between,
        irregular=Irregular(faults.present.max(axis=0), faults.nameless.max(axis=0)) if irregular else None,
    )


def _probes() -> Callable[[], Floats]:
    """Fixed draws for `rand()`, the two extremes among them, which show where a random fault can act."""
    random = np.random.default_rng(0)
    return lambda: np.append([0, 1 - 1e-16], random.random(_PROBES))[:, None]


def _largest(draws: Floats) -> Floats:
    return (
        draws[0] if len(draws) == 1 else np.take_along_axis(draws, np.abs(draws).argmax(axis=0)[None], 0)[0]
    )


def _disturbance(
    case: Case, scenario: Scenario, variables: Mapping[str, Any], key: str
) -> tuple[Floats | str, Floats | None]:
    texts = scenario.disturbance
    if len(texts) == 1 and texts[0] in RANDOM_DISTURBANCES:
        return texts[0], None
    names = getattr(case.tables.disturbance, "names", None) or [
        f"d{i + 1}" for i in range(len(case.model.bound))
    ]
    at_samples = series(texts, names, variables, key)
    timed = "t" not in case.tables.parameters and any("t" in parse(text).names for text in texts)
    if not (timed and case.moves_between_samples):
        return at_samples, None
    middles = variables["t"] + (np.arange(PIECES)[:, None] + 0.5) * case.model.dt / PIECES
    return at_samples, series(texts, names, {**variables, "t": middles}, key).swapaxes(0, 1)


def _signals(case: Case, scenario: Scenario, start: int, steps: int, key: str) -> dict[str, Floats]:
    derivation = Derivation(case)
    lead = min(start, derivation.memory)  # Filters need the steps before this block.
    variables = case.variables(start - lead, lead + steps)
    logged = {name: np.full(lead + steps, variables[name]) for name in logged_signals(case)}
    for name, texts in scenario.signals.items():
        logged[name] = series(texts, [name], variables, f"{key}.signals.{name}")[:, 0]
    return {name: values[lead:] for name, values in derivation.advance(logged).items()}


def by_position(scenarios: Any, tables: CaseFile) -> Any:
    """The scenarios as written, with each table of expressions by name turned into a list."""
    if not isinstance(scenarios, list | tuple):
        return scenarios
    outputs, faults = tables.plant.outputs or (), tables.fault.names if tables.fault else ()
    defaults = {
        "input": dict(zip(reference_names(tables), reference_origin(tables).tolist(), strict=True)),
        "fault": dict.fromkeys(faults or (), 0),
        "gain_fault": dict.fromkeys(outputs, 0),
        "stuck": dict.fromkeys(outputs, 0),
    }

    def listed(value: Any, key: str, number: int) -> Any:
        if key not in defaults or not isinstance(value, dict):
            return value
        for name in value:
            if name not in defaults[key]:
                remedy = (
                    suggestion(name, defaults[key]) if defaults[key] else "The case has none. Remove the key."
                )
                raise InputError(
                    "there is no such name", key=f"scenario.{number}.{key}.{name}", remedy=remedy
                )
        return list((defaults[key] | value).values())

    return [
        {key: listed(value, key, number) for key, value in each.items()} if isinstance(each, dict) else each
        for number, each in enumerate(scenarios, 1)
    ]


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
        check_changes(case, scenario, key)
        script(case, scenario, 0, min(scenario.steps, 10_000), key)
    series(tables.channel.attack_signal, case.model.outputs, case.variables(0, 1), "channel.attack_signal")
