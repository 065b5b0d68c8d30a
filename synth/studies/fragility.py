"""How small an error of the model makes a design without [tolerances] raise false alarms."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.case.expressions import parse
from synth.case.matrix_text import entries_of, names_in
from synth.case.model import SOURCES
from synth.case.schema import Scenario
from synth.designs import Design
from synth.errors import SynthError
from synth.monitor import Monitor
from synth.simulation.runs import Runs, play
from synth.simulation.scenarios import affordable_runs
from synth.simulation.trials import backdrops

ERRORS = (1e-4, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
_MOST_OF_A_KIND = 8
_MOST_STATES = 50
_LONGEST_RUN, _SAMPLES_PER_PROBE = 20_000, 25_000
_CHANCE_ALARMS = 50
_TYPICAL = {"parameters": "5%", "sensor_gain": "1%", "input_gain": "1%"}
_WORDS = {"parameters": "{}", "sensor_gain": "the gain of sensor {}", "input_gain": "the gain of input {}"}


@dataclass(frozen=True)
class Weakness:
    kind: str
    """A key of [tolerances]."""
    name: str
    error: float | None
    """The least of ERRORS, of either sign, that raises false alarms."""

    @property
    def label(self) -> str:
        return _WORDS[self.kind].format(self.name)


def weaknesses(design: Design, seed: int, runs: int) -> list[Weakness]:
    """Each gain and parameter by itself, in the case's own scenarios, the most delicate first."""
    if design.case.box or design.calibration or not runs or len(design.model.A) > _MOST_STATES:
        return []
    found: list[Weakness] = []
    probes = [_Probe(design, scenario, seed, runs) for scenario in backdrops(design)]
    for kind, name in _candidates(design):
        # Bisection: a larger error alarms no less.
        quiet, loud = -1, len(ERRORS)
        while loud - quiet > 1:
            middle = len(ERRORS) - 1 if loud == len(ERRORS) else (quiet + loud) // 2
            if any(probe.alarms(kind, name, ERRORS[middle]) for probe in probes):
                loud = middle
            else:
                quiet = middle
        found.append(Weakness(kind, name, ERRORS[loud] if loud < len(ERRORS) else None))
    return sorted(found, key=lambda weakness: weakness.error or np.inf)


def lines_to_add(found: list[Weakness]) -> str:
    """A [tolerances] table with typical values, for the user to correct."""
    lines = ["[tolerances]"]
    for kind, typical in _TYPICAL.items():
        if names := [weakness.name for weakness in found if weakness.kind == kind]:
            keys = (
                name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)
                for name in names
            )
            entries = ", ".join(f'{key} = "{typical}"' for key in keys)
            lines.append(f"{kind} = {{ {entries} }}")
    return "\n".join(lines)


def _candidates(design: Design) -> Iterator[tuple[str, str]]:
    case = design.case
    formulas = [value for key, value in case.formulas.items() if key in SOURCES.values() and "plant" in key]
    used = set().union(*(names_in(entries_of(value)) for value in formulas))
    used = (
        used.union(*(parse(text).names for text in case.equations.texts.values())) if case.equations else used
    )
    names = {
        "parameters": [name for name, value in case.tables.parameters.items() if value and name in used],
        "sensor_gain": case.tables.plant.outputs or (),
        "input_gain": [name for name in case.tables.plant.inputs or () if name in design.model.inputs],
    }
    return ((kind, name) for kind, listed in names.items() for name in listed[:_MOST_OF_A_KIND])


class _Probe:
    """Healthy runs of one scenario, on the same random numbers for every error."""

    def __init__(self, design: Design, scenario: Scenario, seed: int, runs: int) -> None:
        self._design, self._seed = design, seed
        # Errors are counted from the model, so the scenario's own are left out.
        steps = min(scenario.steps, _LONGEST_RUN)
        self._scenario = scenario.without_faults().model_copy(update={"steps": steps, "parameters": {}})
        self._runs = min(
            runs, affordable_runs(design.model, self._scenario, 0.05), _SAMPLES_PER_PROBE // steps
        )
        self._exact = self._play(self._scenario)
        # A detector with a false-alarm rate must double it, by more than a few bursts could.
        scatter = 0 if design.method.certain_amplitudes else _CHANCE_ALARMS
        self._usual = 2 * self._count(self._exact) + scatter

    def alarms(self, kind: str, name: str, error: float) -> bool:
        return any(self._count_with(kind, name, 1 + sign * error) > self._usual for sign in (1, -1))

    def _count_with(self, kind: str, name: str, factor: float) -> int:
        model, scenario = self._design.model, self._scenario
        if kind == "sensor_gain":
            return self._count(self._exact, y=np.where(np.array(model.outputs) == name, factor, 1))
        if kind == "input_gain":
            return self._count(self._exact, u=np.where(np.array(model.inputs) == name, 1 / factor, 1))
        value = factor * self._design.case.tables.parameters[name]
        try:
            changed = scenario.model_copy(update={"parameters": {name: value}})
            return self._count(self._play(changed))
        except SynthError:
            return self._usual + 1  # The plant runs away, or no longer makes sense.

    def _play(self, scenario: Scenario) -> Runs:
        return play(self._design, scenario, self._runs, self._seed, faulty=False)

    def _count(self, runs: Runs, y: Floats | float = 1.0, u: Floats | float = 1.0) -> int:
        """The alarms when the detector is told y and u times these factors."""
        trace = Monitor(self._design, self._runs).advance(runs.y * y, runs.u * u, runs.script.signals)
        return int(trace.alarm.sum())
