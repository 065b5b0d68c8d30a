"""Seeded runs of one scenario through plant, link and detector."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from synth.arrays import Floats
from synth.case.scenarios import Script, script
from synth.case.schema import Scenario
from synth.designs import Design
from synth.errors import Infeasible
from synth.monitor import Monitor, Trace
from synth.simulation.plant import draw, initial_states, respond, true_case

Seed = int | np.random.SeedSequence


@dataclass(frozen=True)
class Runs:
    """A block of steps of several runs: what happened, and what the detector made of it."""

    script: Script
    y: Floats
    states: Floats | None
    trace: Trace


def play(design: Design, scenario: Scenario, runs: int, seed: Seed, *, faulty: bool = True) -> Runs:
    """Whole runs at once, with the true states: for studies and tests, not for millions of runs."""
    return next(play_blocks(design, scenario, runs, seed, (faulty,), scenario.steps, keep_states=True))[0]


def play_blocks(
    design: Design,
    scenario: Scenario,
    runs: int,
    seed: Seed,
    twins: tuple[bool, ...],
    block: int,
    *,
    keep_states: bool = False,
) -> Iterator[list[Runs]]:
    """Block by block, the same runs once for each of `twins`: with the fault (True) or without."""
    _keep_freed_memory()
    case = true_case(design.case, scenario)
    random = np.random.default_rng(seed)
    link_seed = random.integers(2**63)
    monitors = [Monitor(design, runs, np.random.default_rng(link_seed)) for _ in twins]
    first = initial_states(case, scenario, runs, random)
    current = [first.copy() for _ in twins]
    for start in range(0, scenario.steps, block):
        written = script(case, scenario, start, min(block, scenario.steps - start))
        drawn = draw(case, written, start, runs, random)
        results = []
        for faulty, monitor, x in zip(twins, monitors, current, strict=True):
            states = np.empty((runs, len(written.u), x.shape[1])) if keep_states else None
            y = respond(case, written, drawn, x, faulty=faulty, states=states)
            if not np.abs(x).max() < 1e100:
                problem = f"the simulated plant diverges before k = {start + len(written.u)}"
                remedy = "Add a [controller] that stabilises it, or shorten the scenario."
                raise Infeasible(problem, file=case.source, key=f"scenario {scenario.name!r}", remedy=remedy)
            results.append(Runs(written, y, states, monitor.advance(y, written.u, written.signals)))
        yield results


@cache
def _keep_freed_memory() -> None:
    """Free one large array, untouched, after which glibc keeps twice that much for reuse.

    Otherwise each block's arrays go back to the system, and faulting them in again takes a quarter
    of a small plant's time (mallopt(3), on the dynamic M_MMAP_THRESHOLD).
    """
    np.empty(30 * 2**20, dtype=np.uint8)
