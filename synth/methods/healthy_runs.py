"""The healthy runs that a simulated threshold must tolerate, where the operating point matters."""

import math
from dataclasses import dataclass, replace

from synth.arrays import Floats
from synth.case.schema import Scenario
from synth.designs import Design
from synth.numerics.modes import RUNAWAY_GROWTH, spectral_radius, steps_to_grow
from synth.simulation.runs import Runs, play

_BATCH_SAMPLES = 200_000
_FEWEST_RUNS = 10
_WORK, _FEWEST_SAMPLES = 1e10, 5000
_SHORTEST_FREE_RUN = 1000


def affordable_samples(states: int, filters: int = 1) -> int:
    """How many samples a threshold may simulate in about ten seconds."""
    return max(int(_WORK / (filters * (states + 6) ** 3)), _FEWEST_SAMPLES)


@dataclass(frozen=True)
class HealthyRuns:
    """A batch of runs for each seed."""

    design: Design
    scenario: Scenario
    runs: int
    start_up: int
    """Steps that are left out, so that the rate is that of a detector which has been running for long."""

    def play(self, seed: int) -> Runs:
        return play(self.design, self.scenario, self.runs, seed, faulty=False)

    def __call__(self, seed: int) -> Floats:
        return self.play(seed).trace.statistic[:, self.start_up :]


def healthy_runs(design: Design, most: int, memory: int = 0) -> list[HealthyRuns]:
    """One for each different way in which the judged scenarios drive the plant, or else runs that let it be.

    `memory` is how long the statistic takes to fill. The plant is the nominal one, and the link has the
    case's losses but no attacker. A uniform disturbance takes the corners of its box instead, which
    gives it the variance that the filter assumes.
    """
    if design.case.tables.channel.attack_probability:
        design = replace(design, case=design.case.replace({"channel.attack_probability": 0}))
    judged = [scenario for scenario in design.case.tables.scenario if scenario.judged]
    distinct = {(each.steps, each.input, each.disturbance, str(each.signals)): each for each in judged}
    batch, (settling, diverging) = min(most, _BATCH_SAMPLES), _time_scales(design.model.A)
    longest = min(max(batch // _FEWEST_RUNS, 2 * memory), diverging)

    def runs_of(scenario: Scenario, start_up: float) -> HealthyRuns:
        steps = int(min(max(scenario.steps, 4 * start_up), longest))
        disturbance = ("extreme",) if scenario.disturbance == ("uniform",) else scenario.disturbance
        nominal = scenario.model_copy(update={"steps": steps, "parameters": {}, "disturbance": disturbance})
        runs = max(batch // steps, _FEWEST_RUNS)
        return HealthyRuns(design, nominal, runs, int(min(start_up, max(steps / 4, min(memory, steps / 2)))))

    if judged:
        return [runs_of(scenario, memory) for scenario in distinct.values()]
    free = Scenario(steps=_SHORTEST_FREE_RUN)
    settled = runs_of(free, max(memory, settling))
    # A plant that does not settle has no lasting rate, and its first stretch may be the worst.
    return [settled] if settled.start_up >= settling - 1 else [runs_of(free, memory), settled]


def _time_scales(A: Floats) -> tuple[float, float]:
    """The steps that the plant takes to settle, and to outgrow rounding. Either may be inf."""
    decay = -math.log(max(spectral_radius(A), 1e-9))
    return 2 / decay if decay > 0 else math.inf, max(steps_to_grow(A, RUNAWAY_GROWTH), 4)
