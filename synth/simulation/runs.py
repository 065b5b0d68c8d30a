"""Seeded runs of one scenario through plant, link and detector."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from synth.arrays import Flags, Floats
from synth.case.scenarios import Script, script
from synth.case.schema import Scenario
from synth.designs import Design
from synth.monitor import Monitor, Trace
from synth.simulation.process import Process

Seed = int | np.random.SeedSequence


@dataclass(frozen=True)
class Runs:
    """A block of steps of several runs: what happened, and what the detector made of it."""

    script: Script
    y: Floats
    states: Floats | None
    trace: Trace
    u: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """What the detector was given, in absolute values and shaped as `Known.u`."""
    fault: Floats | None = None
    """(runs, steps, faults), where the script's faults are irregular."""
    present: Flags | None = None
    """(runs or 1, steps): where such faults acted."""


def play(
    design: Design,
    scenario: Scenario,
    runs: int,
    seed: Seed,
    *,
    faulty: bool = True,
    at: Floats | None = None,
) -> Runs:
    """Whole runs at once, with the true states: for studies and tests, not for millions of runs."""
    return next(
        play_blocks(design, scenario, runs, seed, (faulty,), scenario.steps, keep_states=True, at=at)
    )[0]


def play_blocks(
    design: Design,
    scenario: Scenario,
    runs: int,
    seed: Seed,
    twins: tuple[bool, ...],
    block: int,
    *,
    keep_states: bool = False,
    at: Floats | None = None,
) -> Iterator[list[Runs]]:
    """Block by block, the same runs once for each of `twins`: with the fault (True) or without.

    `at` gives each run's place within the tolerances, as `population.corners` does.
    """
    _keep_freed_memory()
    random = np.random.default_rng(seed)
    link_seed = random.integers(2**63)
    monitors = [Monitor(design, runs, np.random.default_rng(link_seed)) for _ in twins]
    process = Process(design.case, scenario, runs, random, twins, at)
    for start in range(0, scenario.steps, block):
        written = script(process.case, scenario, start, min(block, scenario.steps - start))
        yield [
            Runs(
                written,
                each.y,
                each.states,
                monitor.advance(each.y, each.u, written.signals),
                each.u,
                each.fault,
                each.present,
            )
            for monitor, each in zip(
                monitors, process.advance(written, start, keep_states=keep_states), strict=True
            )
        ]


@cache
def _keep_freed_memory() -> None:
    """Free one large array, untouched, after which glibc keeps twice that much for reuse.

    Otherwise each block's arrays go back to the system, and faulting them in again takes a quarter
    of a small plant's time (mallopt(3), on the dynamic M_MMAP_THRESHOLD).
    """
    np.empty(30 * 2**20, dtype=np.uint8)
