"""How small an error of the model makes a design without [tolerances] raise false alarms."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from synth.case.matrix_text import entries_of, names_in
from synth.case.model import SOURCES
from synth.case.schema import Scenario
from synth.designs import Design
from synth.simulation.scenarios import affordable_runs
from synth.simulation.trials import backdrops

ERRORS = (1e-4, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
_MOST_OF_A_KIND = 8
_LONGEST_RUN = 500
_FEWEST_ALARMS = 3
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
            keys = (name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name) for name in names)
            entries = ", ".join(f'{key} = "{typical}"' for key in keys)
            lines.append(f"{kind} = {{ {entries} }}")
    return "\n".join(lines)


def _candidates(design: Design) -> Iterator[tuple[str, str]]:
    case = design.case
    formulas = [value for key, value in case.formulas.items() if key in SOURCES.values() and "plant" in key]
    used = set().union(*(names_in(entries_of(value)) for value in formulas))
    names = {
        "parameters": [name for name, value in case.tables.parameters.items() if value and name in used],
        "sensor_gain": case.tables.plant.outputs or (),
        "input_gain": case.tables.plant.inputs or (),
    }
    return ((kind, name) for kind, listed in names.items() for name in listed[:_MOST_OF_A_KIND])


class _Probe:
    """Healthy runs of one scenario, on the same random numbers for every error."""

    def __init__(self, design: Design, scenario: Scenario, seed: int, runs: int) -> None:
        self._design, self._seed = design, seed
        self._scenario = scenario.model_copy(update={"steps": min(scenario.steps, _LONGEST_RUN)})
        self._runs = min(runs, affordable_runs(design.model, self._scenario, 0.05))

    def alarms(self, kind: str, name: str, error: float) -> bool:
        raise NotImplementedError
