"""A scenario's figures from many seeded runs.

Runs are cut into chunks by the scenario's length alone, each chunk has its own random stream, and
sums are taken in the chunks' order. The figures therefore do not depend on who computes them.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np

from synth.arrays import Record
from synth.case.fields import Methods
from synth.case.schema import Scenario
from synth.designs import Design, from_document
from synth.numerics.intervals import Estimate
from synth.simulation.metrics import Scorer, Tally
from synth.simulation.runs import play_blocks
from synth.simulation.scenarios import fault_onset
from synth.simulation.workers import Mapper

BLOCK_STEPS = 2048
CHUNK_SAMPLES = 2**17
CHUNKS_PER_TASK = 8

Kind = Literal["share", "mean", "root"]
FIGURES: dict[str, tuple[Kind, str]] = {
    "false_alarm_rate": ("share", "False alarms per healthy sample"),
    "runs_with_false_alarm": ("share", "Healthy runs with any alarm"),
    "detection_rate": ("share", "Faulty runs that find the fault, luck left out"),
    "chance_detection_rate": ("share", "Healthy twins that alarm after the onset"),
    "detection_delay": ("mean", "Mean delay to that alarm, samples"),
    "missed_alarm_rate": ("share", "Faulty samples without an alarm"),
    "clearing_delay": ("mean", "Mean alarms after a fault ends, samples"),
    "isolation_rate": ("share", "Runs that mostly name the right fault"),
    "wrong_isolation_rate": ("share", "Runs that ever name a wrong one"),
    "isolation_delay": ("mean", "Mean delay to the right name, samples"),
    "estimate_rmse": ("root", "RMS error of the settled estimate"),
    "send_rate": ("share", "Packets per healthy sample"),
    "faulty_send_rate": ("share", "Packets per sample with the fault"),
    "suspended_rate": ("share", "Healthy samples with alarms suspended"),
    "held_alarm_rate": ("share", "Healthy samples that hold an alarm while suspended"),
}
# The figures, with short names, that a summary has room for.
HEADLINES = {
    "false_alarm_rate": "false alarms",
    "detection_rate": "detected",
    "chance_detection_rate": "twin alarms",
    "detection_delay": "delay",
    "missed_alarm_rate": "missed",
    "isolation_rate": "isolated",
    "estimate_rmse": "RMSE",
    "send_rate": "sent",
    "faulty_send_rate": "sent, faulty",
}


class ScenarioFigures(Record):
    name: str
    runs: int
    steps: int
    onset: int | None
    """The first faulty step."""
    judged: bool
    figures: dict[str, Estimate]
    """Those of FIGURES that the scenario and the method give."""
    healthy_peak: float
    """The largest statistic of a healthy run, as a share of its threshold."""
    verdicts: tuple[int, ...]
    """Faulty runs by the fault they named most; then those that named none, and those that missed it."""
    false_onsets: int = 0
    """How often an alarm began in the healthy runs."""


@dataclass(frozen=True)
class _Portable:
    """What another process gets: the text of design.json, and the methods to read it with."""

    text: str
    methods: Methods = field(compare=False)


@dataclass(frozen=True)
class _Task:
    design: Design | _Portable
    scenario: Scenario
    faulty: bool
    seed: int
    stream: int
    runs: int
    chunks: range


def measure(
    design: Design,
    scenario: Scenario,
    runs: int,
    seed: int = 0,
    *,
    stream: int = 0,
    mapper: Mapper = map,
    progress: Callable[[float], None] = lambda done: None,
) -> ScenarioFigures:
    """Run the scenario `runs` times without its fault, and as often with it."""
    onset = fault_onset(design.case, scenario)
    portable = design if mapper is map else _Portable(json.dumps(design.document()), design.case.methods)
    chunks = range(-(-runs // _chunk_runs(scenario)))
    firsts = chunks[::CHUNKS_PER_TASK]
    tasks = (
        _Task(
            portable, scenario, onset is not None, seed, stream, runs, chunks[first : first + CHUNKS_PER_TASK]
        )
        for first in firsts
    )
    total = Tally()
    for done, tally in enumerate(mapper(_run_task, tasks), 1):
        total += tally
        progress(done / len(firsts))
    return ScenarioFigures(
        name=scenario.name or "",
        runs=runs,
        steps=scenario.steps,
        onset=onset,
        judged=scenario.judged,
        figures=_estimates(total),
        healthy_peak=min(total.healthy_peak, 1e300),
        verdicts=total.verdicts,
        false_onsets=total.false_onsets,
    )


def _chunk_runs(scenario: Scenario) -> int:
    return CHUNK_SAMPLES // min(scenario.steps, BLOCK_STEPS)


@lru_cache(maxsize=2)
def _opened(portable: _Portable) -> Design:
    return from_document(json.loads(portable.text), "design.json", portable.methods)


def _run_task(task: _Task) -> Tally:
    design = _opened(task.design) if isinstance(task.design, _Portable) else task.design
    size, twins = _chunk_runs(task.scenario), (False, True) if task.faulty else (False,)
    total = Tally()
    for chunk in task.chunks:
        runs = min(size, task.runs - chunk * size)
        seed = np.random.SeedSequence(task.seed, spawn_key=(task.stream, chunk))
        scorer = Scorer(runs, len(design.model.faults))
        for block in play_blocks(design, task.scenario, runs, seed, twins, BLOCK_STEPS):
            scorer.add(*block)
        total += scorer.tally()
    return total


def _estimates(tally: Tally) -> dict[str, Estimate]:
    estimates = {}
    for name, (kind, _) in FIGURES.items():
        if name in tally.ratios:
            ratio = tally.ratios[name]
            if estimate := ratio.proportion() if kind == "share" else ratio.mean():
                estimates[name] = estimate.root() if kind == "root" else estimate
    return estimates
