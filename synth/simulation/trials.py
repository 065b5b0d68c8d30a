"""One constant fault at a time, in the conditions of the case's own scenarios."""

from dataclasses import dataclass

import numpy as np

from synth.case.schema import Scenario
from synth.dead_time import waiting_samples
from synth.designs import Design
from synth.numerics.modes import RUNAWAY_GROWTH, steps_to_grow
from synth.simulation.credit import Credit
from synth.simulation.runs import play_blocks
from synth.simulation.scenarios import affordable_runs, affordable_share, fault_onset, scenarios_of, with_step

WANTED_RATE = 0.95
_LONGEST_WAIT = 200
_LATEST_ONSET = 200
_BLOCK_STEPS = 2048
_MOST_STEPS = 100_000


def backdrops(design: Design, most: int = 2) -> list[Scenario]:
    """The first judged scenarios that differ in more than their faults."""
    distinct: dict[str, Scenario] = {}
    scenarios = scenarios_of(design)
    for scenario in [each for each in scenarios if each.judged] or scenarios:
        conditions = scenario.without_faults().model_dump(exclude={"name", "steps", "settled", "judged"})
        distinct.setdefault(repr(conditions), scenario)
    return list(distinct.values())[:most]


@dataclass(frozen=True)
class Trial:
    """A scenario that ends when the time to find a fault is up."""

    design: Design
    scenario: Scenario
    onset: int
    runs: int
    seed: int

    @staticmethod
    def of(design: Design, backdrop: Scenario, seed: int, runs: int | None = None) -> "Trial":
        """The time is `fault.within` if the case states it, and else the rest of the scenario."""
        model, table = design.model, design.case.tables.fault
        onset = fault_onset(design.case, backdrop)
        latest = _LATEST_ONSET + waiting_samples(design.case)
        onset = min(backdrop.steps // 2 if onset is None else onset, latest)
        steps = min(backdrop.steps, onset + _LONGEST_WAIT)
        if table and table.size is not None:
            stated = onset + 1 + int(table.within / model.dt + 1e-9) if table.within else backdrop.steps
            lasting = steps_to_grow(design.case.loop_matrix, RUNAWAY_GROWTH)
            steps = int(min(stated, _MOST_STEPS, max(lasting, backdrop.steps)))
        scenario = backdrop.model_copy(update={"steps": steps})
        share = 0.2 * affordable_share(design.case) / max(1, len(model.faults) / 2)
        affordable = affordable_runs(model, scenario, share)
        return Trial(design, scenario, onset, min(runs or affordable, affordable), seed)

    @property
    def wait(self) -> int:
        """Samples from the onset in which an alarm counts."""
        return self.scenario.steps - self.onset

    def play(self, fault: int, size: float) -> Credit:
        scenario = with_step(self.scenario, self.design.model, fault, size, self.onset)
        blocks = play_blocks(self.design, scenario, self.runs, self.seed, (True, False), _BLOCK_STEPS)
        credit = Credit(self.runs)
        for number, (faulty, healthy) in enumerate(blocks):
            after = np.s_[:, max(self.onset - number * _BLOCK_STEPS, 0) :]
            credit.add(faulty.trace.alarm[after], healthy.trace.alarm[after])
        return credit
