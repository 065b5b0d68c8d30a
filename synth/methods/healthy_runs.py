"""The healthy runs that a simulated threshold must tolerate, where the operating point matters."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.scenarios import script
from synth.case.schema import Scenario
from synth.designs import Design
from synth.errors import SynthError
from synth.numerics.modes import RUNAWAY_GROWTH, spectral_radius, steps_to_grow
from synth.simulation.population import corners, dimensions
from synth.simulation.runs import Runs, play

_BATCH_SAMPLES = 200_000
_FEWEST_RUNS = 10
_WORK, _FEWEST_SAMPLES = 1e10, 5000
_SHORTEST_LASTING_RUN = 1000
_LEAST_SETTLING = 20
_CORNERS, _FINALISTS, _CLIMBS = 64, 4, 4
_LOWEST_RANKED_RATE = 0.003
_WHITE = (("uniform",), ("extreme",))
_GROWING = 1.5
"""A signal whose range widens so much when its scenario is prolonged is a ramp, and is held instead."""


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
    corner: Floats | None = None
    """The plant's place within the tolerances."""

    def play(self, seed: int) -> Runs:
        at = None if self.corner is None else np.tile(self.corner, (self.runs, 1))
        return play(self.design, self.scenario, self.runs, seed, faulty=False, at=at)

    def __call__(self, seed: int) -> Floats:
        return self.play(seed).trace.statistic[:, self.start_up :]

    def of(self, parameters: Any) -> "HealthyRuns":
        return replace(self, design=replace(self.design, parameters=parameters))


def healthy_runs(design: Design, most: int, memory: int = 0, *, pushed: bool = False) -> list[HealthyRuns]:
    """Each way in which the judged scenarios drive the plant, from the start and in lasting operation.

    Without such scenarios the plant is let be. `memory` is how long the statistic takes to fill. The plant
    is at the worst corner of its tolerances, and the link has the case's losses but no attacker. The
    disturbance jumps between the corners of its box, which gives it the variance that the filter assumes.
    In further runs it is as a scenario writes it, and if `pushed`, it stays at its bound.
    """
    if design.case.tables.channel.attack_probability:
        design = replace(design, case=design.case.replace({"channel.attack_probability": 0}))
    case, batch = design.case, min(most, _BATCH_SAMPLES)
    settling, diverging = _time_scales(case.loop_matrix)
    settling = max(settling, memory, _LEAST_SETTLING)
    # Evidence of a small, steady error may gather for long after the plant has settled.
    gathering = _SHORTEST_LASTING_RUN if may_be_biased(case) else 0
    longest = min(max(batch // _FEWEST_RUNS, 2 * memory), diverging)

    def runs_of(scenario: Scenario, least: int, start_up: float) -> HealthyRuns:
        steps = int(min(max(scenario.steps, least, 4 * start_up), longest))
        skipped = int(min(start_up, max(steps / 4, min(memory, steps / 2))))
        return HealthyRuns(
            design, _prolonged(case, scenario, steps), max(batch // steps, _FEWEST_RUNS), skipped
        )

    sources = []
    for scenario in _conditions(case, pushed=pushed):
        early, lasting = runs_of(scenario, 0, memory), runs_of(scenario, _SHORTEST_LASTING_RUN, settling)
        # A run of ten settling times is lasting operation already, and so is all that a diverging plant has.
        covered = early.scenario.steps >= min(max(10 * settling, gathering), diverging - 1)
        # Where the plant does not settle there is no lasting rate, and its first stretch may be the worst.
        settles = not case.tables.scenario and lasting.start_up >= settling - 1
        sources += [early] if covered else [lasting] if settles else [early, lasting]
    if case.moves_between_samples:  # Jumps within a sample partly cancel, so a held one may be worse.
        held = replace(design, case=case.replace({"disturbance.held": True}))
        sources += [replace(it, design=held) for it in sources if it.scenario.disturbance == ("extreme",)]
    return [_at_worst_corner(source) for source in sources] if dimensions(case) else sources


def drawn_out(source: HealthyRuns) -> HealthyRuns | None:
    """As many samples in a few long runs, for a statistic that may take thousands of steps to settle.

    None for runs that only cover the start, or cannot be longer.
    """
    case, scenario = source.design.case, source.scenario
    steps = int(min(source.runs * scenario.steps // _FEWEST_RUNS, _time_scales(case.loop_matrix)[1]))
    if scenario.steps < _SHORTEST_LASTING_RUN or steps <= scenario.steps:
        return None
    return replace(source, scenario=_prolonged(case, scenario, steps), runs=_FEWEST_RUNS, start_up=steps // 4)


def may_be_biased(case: Case) -> bool:
    """Whether a healthy run's innovations may have a lasting mean."""
    return bool(dimensions(case)) or scripts_disturbance(case)


def scripts_disturbance(case: Case) -> bool:
    """Whether a judged scenario's disturbance may be unlike the white noise that a filter takes it for."""
    judged = (scenario for scenario in case.tables.scenario if scenario.judged)
    return bool(case.model.bound.size) and any(scenario.disturbance not in _WHITE for scenario in judged)


def _conditions(case: Case, *, pushed: bool) -> list[Scenario]:
    """The judged scenarios without their faults, each once."""
    distinct: dict[str, Scenario] = {}
    judged = [scenario for scenario in case.tables.scenario if scenario.judged]
    for scenario in judged or [Scenario(steps=_SHORTEST_LASTING_RUN)]:
        kinds: list[tuple[str, ...]] = [("extreme",)]
        if case.model.bound.size and scenario.disturbance not in _WHITE:
            kinds.append(scenario.disturbance)
        if case.model.bound.any() and pushed:
            kinds.append(tuple(map(repr, case.model.bound.tolist())))
        for kind in kinds:
            healthy = scenario.without_faults().model_copy(update={"parameters": {}, "disturbance": kind})
            distinct[repr(healthy.model_dump(exclude={"name", "settled", "plants"}))] = healthy
    return list(distinct.values())


def _prolonged(case: Case, scenario: Scenario, steps: int) -> Scenario:
    """With its signals as written, unless they would then grow or be undefined: those stay at their end."""
    longer = scenario.model_copy(update={"steps": steps})
    if steps <= scenario.steps:
        return longer
    try:
        if (_reach(case, longer) <= _GROWING * _reach(case, scenario)).all():
            return longer
    except SynthError:
        pass
    last = scenario.steps - 1
    ends = {
        name: end
        for name, end in (("k", last), ("t", last * case.model.dt))
        if name not in case.tables.parameters
    }

    def held(written: Any) -> Any:
        if isinstance(written, dict):
            return {name: held(value) for name, value in written.items()}
        if isinstance(written, tuple):
            return tuple(map(held, written))
        for name, end in ends.items() if isinstance(written, str) else ():
            written = re.sub(rf"\b{name}\b", f"min({name}, {end!r})", written)
        return written

    return longer.model_copy(
        update={key: held(getattr(longer, key)) for key in ("input", "signals", "disturbance")}
    )


def _reach(case: Case, scenario: Scenario) -> Floats:
    """How far each signal that the scenario sets moves from its first value."""
    written = script(case, scenario, 0, scenario.steps)
    parts = (written.u, written.reference, written.disturbance, *written.signals.values())
    signals = np.column_stack([part for part in parts if isinstance(part, np.ndarray)])
    return np.asarray(np.abs(signals - signals[0]).max(axis=0))


def _at_worst_corner(source: HealthyRuns) -> HealthyRuns:
    """Rank the corners by a short trial and the worst few by a second. Among very many, climb from there."""
    case, random = source.design.case, np.random.default_rng(0)
    rate = max(source.design.settings.false_alarm_rate or 0.0, _LOWEST_RANKED_RATE)

    def ranked(places: Floats, seed: int) -> Floats:
        each = max(source.runs // len(places), 2)
        at = np.repeat(places, each, axis=0)
        trace = play(source.design, source.scenario, len(at), seed, faulty=False, at=at).trace
        statistics = trace.statistic[:, source.start_up :].reshape(len(places), -1)
        # A probability's tail may be 1 at several corners, and then its mean decides.
        return places[np.lexsort([-statistics.mean(axis=1), -np.quantile(statistics, 1 - rate, axis=1)])]

    places = corners(case, _CORNERS, random)
    worst = ranked(ranked(places, 1000)[:_FINALISTS], 1001)[0]
    for climb in range(_CLIMBS if 2 ** len(worst) > _CORNERS else 0):
        neighbours = worst * (1 - 2 * np.eye(len(worst) + 1, len(worst), -1))
        worst = ranked(neighbours, 1002 + climb)[0]
    return replace(source, corner=worst)


def _time_scales(A: Floats) -> tuple[float, float]:
    """The steps that the plant takes to settle, and to outgrow rounding. Either may be inf."""
    decay = -math.log(max(spectral_radius(A), 1e-9))
    return 2 / decay if decay > 0 else math.inf, max(steps_to_grow(A, RUNAWAY_GROWTH), 4)
