"""How large a constant fault must be for the simulated detector to find it."""

from dataclasses import dataclass

import numpy as np

from synth.case.schema import Scenario
from synth.designs import Design
from synth.simulation.runs import play
from synth.simulation.scenarios import affordable_runs, fault_onset, scenarios_of, with_step

WANTED_RATE = 0.95
STUDIED_FAULTS = 8
_LONGEST_WAIT = 200
_LATEST_ONSET = 200
_OCTAVES = 16
_REFINEMENTS = 4


@dataclass(frozen=True)
class Sensitivity:
    rates: dict[float, float]
    """The share of runs that alarm after the onset, by amplitude in rising order."""
    chance: float
    """The same without a fault."""
    runs: int
    wait: int
    """Samples from the onset in which an alarm counts."""

    @property
    def smallest(self) -> float | None:
        """The least amplitude from which on 95% of the runs that would not alarm anyway do so."""
        found = None
        for amplitude, rate in reversed(self.rates.items()):
            if not _enough(rate, self.chance):
                break
            found = amplitude
        return found


def _enough(rate: float, chance: float) -> bool:
    return chance < WANTED_RATE and rate >= chance + WANTED_RATE * (1 - chance)


def backdrops(design: Design, most: int = 2) -> list[Scenario]:
    """The first judged scenarios that differ in more than their faults."""
    distinct: dict[str, Scenario] = {}
    scenarios = scenarios_of(design)
    for scenario in [each for each in scenarios if each.judged] or scenarios:
        distinct.setdefault(
            repr((scenario.input, scenario.disturbance, scenario.signals, scenario.parameters)), scenario
        )
    return list(distinct.values())[:most]


def sensitivity(
    design: Design, backdrop: Scenario, fault: int, guess: float, seed: int, runs: int | None = None
) -> Sensitivity:
    """Try steps of one fault in place of the scenario's own: by octaves from `guess`, then by bisection."""
    onset = fault_onset(design.case, backdrop)
    onset = min(backdrop.steps // 2 if onset is None else onset, _LATEST_ONSET)
    scenario = backdrop.model_copy(update={"steps": min(backdrop.steps, onset + _LONGEST_WAIT)})
    count = min(
        runs or 10**9, affordable_runs(design.model, scenario, 0.2 / max(1, len(design.model.faults) / 2))
    )

    def rate(amplitude: float) -> float:
        trace = play(design, with_step(scenario, design.model, fault, amplitude, onset), count, seed).trace
        return float(trace.alarm[:, onset:].any(axis=1).mean())

    chance, rates = rate(0.0), {guess: rate(guess)}
    while chance < WANTED_RATE and not _enough(rates[max(rates)], chance) and len(rates) < _OCTAVES:
        rates[2 * max(rates)] = rate(2 * max(rates))
    while rates[min(rates)] > chance + 0.02 and min(rates) > guess / 2**_OCTAVES:
        rates[min(rates) / 2] = rate(min(rates) / 2)

    def result() -> Sensitivity:
        return Sensitivity(dict(sorted(rates.items())), chance, count, scenario.steps - onset)

    for _ in range(_REFINEMENTS):
        above = result().smallest
        if above is not None and above > min(rates):
            middle = float(np.sqrt(above * max(amplitude for amplitude in rates if amplitude < above)))
            rates[middle] = rate(middle)
    return result()
