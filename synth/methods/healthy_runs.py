"""The healthy runs that a simulated threshold must tolerate, where the operating point matters."""

from dataclasses import replace

from synth.arrays import Floats
from synth.case.schema import Scenario
from synth.designs import Design
from synth.methods.evaluation.thresholds import Healthy
from synth.simulation.runs import play

_BATCH_SAMPLES = 200_000
_FEWEST_RUNS = 10
_WORK = 1e10


def affordable_samples(states: int, filters: int = 1) -> int:
    """How many samples a threshold may simulate in about ten seconds."""
    return max(int(_WORK / (filters * (states + 6) ** 3)), 20_000)


def healthy_statistics(design: Design, most: int) -> list[Healthy]:
    """A source of the statistic for each different way in which the judged scenarios drive the plant.

    The plant is the nominal one, and the link has the case's losses but no attacker.
    """
    judged = [scenario for scenario in design.case.tables.scenario if scenario.judged] or [Scenario()]
    distinct = {(each.steps, each.input, each.disturbance, str(each.signals)): each for each in judged}
    if design.case.tables.channel.attack_probability:
        design = replace(design, case=design.case.replace({"channel.attack_probability": 0}))
    return [_source(design, scenario, min(most, _BATCH_SAMPLES)) for scenario in distinct.values()]


def _source(design: Design, scenario: Scenario, batch: int) -> Healthy:
    steps = min(scenario.steps, batch // _FEWEST_RUNS)
    nominal = scenario.model_copy(update={"steps": steps, "parameters": {}})

    def statistic(seed: int) -> Floats:
        return play(design, nominal, batch // steps, seed, faulty=False).trace.statistic

    return statistic
