"""Monte Carlo figures of every scenario, and the verdict on [requirements]."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal

from synth.apart import percent
from synth.arrays import Record
from synth.case import Case
from synth.designs import Design
from synth.exhibits import Brief, Exhibit
from synth.numerics.intervals import Estimate, Ratio
from synth.numerics.modes import RUNAWAY_GROWTH, steps_to_grow
from synth.simulation.montecarlo import FIGURES, ScenarioFigures, measure
from synth.simulation.scenarios import affordable_runs, affordable_share, is_self_sized, scenarios_of
from synth.simulation.trials import WANTED_RATE, Trial, backdrops
from synth.simulation.workers import Mapper

_MOST_BACKDROPS = 8

Progress = Callable[[str, float], None]
"""Told the current stage, and the share of it that is done."""


def silently(stage: str, done: float) -> None:
    """The Progress that shows nothing."""


class Judgement(Record):
    """One requirement against the scenario that does worst on it."""

    name: str
    relation: Literal["at most", "at least"]
    limit: float
    verdict: Literal["met", "missed", "not simulated"]
    scenario: str | None = None
    estimate: Estimate | None = None
    confident: bool = False
    """The whole confidence interval lies on the same side of the limit as the estimate."""
    reason: str = ""
    """Why there is no estimate."""


class Validation(Record):
    """The content of validation.json."""

    format: Literal[1] = 1
    verdict: Literal["met", "missed", "no requirements", "not simulated"]
    seed: int
    scenarios: tuple[ScenarioFigures, ...]
    requirements: tuple[Judgement, ...]
    legend: dict[str, str]
    caveats: tuple[str, ...] = ()
    brief: Brief | None = None
    exhibits: tuple[Exhibit, ...] = ()

    @property
    def missed(self) -> list[str]:
        return [each.name for each in self.requirements if each.verdict == "missed"]


def validate(
    design: Design,
    runs: int | None = None,
    seed: int = 0,
    mapper: Mapper = map,
    progress: Progress = silently,
    share: float = 1.0,
) -> Validation:
    """Simulate each scenario `runs` times, and with 0 not at all. By default, `share` of what is cheap."""
    results, scenarios = [], scenarios_of(design) if runs != 0 else []
    for stream, scenario in enumerate(scenarios):
        report = partial(progress, f"Simulating {scenario.name}")
        report(0.0)
        count = runs or affordable_runs(
            design.model, scenario, share * affordable_share(design.case), len(scenarios)
        )
        results.append(measure(design, scenario, count, seed, stream=stream, mapper=mapper, progress=report))
    judgements = judge(design.case, results)
    sizes = tuple(_stated_sizes(design, runs, seed)) if results else ()
    judgements += sizes
    missed = any(judgement.verdict == "missed" for judgement in judgements)
    return Validation(
        verdict="not simulated"
        if not results
        else "missed"
        if missed
        else "met"
        if judgements
        else "no requirements",
        seed=seed,
        scenarios=tuple(results),
        requirements=judgements,
        legend={
            name: label for name, (_, label) in FIGURES.items() if any(name in r.figures for r in results)
        },
        caveats=(
            *design.case.warnings,
            *_runaways(design, results),
            *_false_alarms(design, results),
            *_misses(results),
            *_shortfalls(sizes),
        ),
    )


def _runaways(design: Design, results: list[ScenarioFigures]) -> Iterator[str]:
    lasting = steps_to_grow(design.case.loop_matrix, RUNAWAY_GROWTH)
    for result in results:
        if result.steps > lasting:
            yield (
                f"In {result.name} the unstable plant grows a billionfold by k = {lasting:.0f}, so the "
                "figures may show rounding, not faults. Add a [controller], or shorten the scenario."
            )


def _false_alarms(design: Design, results: list[ScenarioFigures]) -> Iterator[str]:
    """A scenario may leave the model, and then the promise above it must not be all that is read."""
    rate = _promised_rate(design)
    for result in results if rate is not None else ():
        seen = result.figures.get("false_alarm_rate")
        if result.judged and seen and seen.value and (not rate or (seen.low or 0) > 2 * rate):
            yield (
                f"In {result.name} the healthy plant alarms on {percent(seen.value)} of samples, against "
                f"{percent(rate) if rate else 'none'} promised. See whether that scenario leaves the "
                "model or its bounds, and cover it with [tolerances] or a wider bound."
            )


def _promised_rate(design: Design) -> float | None:
    settings = design.settings
    own_threshold = getattr(settings, "threshold", None) not in (None, "envelope")
    if settings.variant == "published" or design.calibration or own_threshold:
        return None
    if design.method.certain_amplitudes and not design.model.noisy:
        return 0.0
    return getattr(settings, "false_alarm_rate", None)


def _shortfalls(sizes: Sequence[Judgement]) -> Iterator[str]:
    for each in sizes:
        if each.verdict == "met" and each.estimate and each.estimate.value < each.limit:
            yield (
                f"The {each.name} are {percent(each.estimate.value)}, where {percent(each.limit)} are "
                "needed. The runs were too few to tell that from chance, so it is not counted as missed."
            )


def _misses(results: list[ScenarioFigures]) -> Iterator[str]:
    faulty = [result for result in results if result.judged and "detection_rate" in result.figures]
    missed = [result.name for result in faulty if result.figures["detection_rate"].value < 0.5]
    if missed and 2 * len(missed) >= len(faulty):
        yield f"The detector misses the fault in most runs of: {', '.join(missed)}."


def judge(case: Case, results: list[ScenarioFigures]) -> tuple[Judgement, ...]:
    limits = {name: limit for name, limit in case.tables.requirements if limit is not None}
    return tuple(_judge(name, limit, results, is_self_sized(case)) for name, limit in limits.items())


def _stated_sizes(design: Design, runs: int | None, seed: int) -> Iterator[Judgement]:
    """Each `fault.size`, of either sign. Few runs are played, so only a clear shortfall is a miss."""
    table = design.case.tables.fault
    if not table or table.size is None:
        return
    limit = design.case.tables.requirements.detection_rate or WANTED_RATE
    trials = [Trial.of(design, backdrop, seed, runs) for backdrop in backdrops(design, _MOST_BACKDROPS)]
    for fault, (name, size) in enumerate(zip(design.model.faults, table.size, strict=True)):
        rates = [
            (Ratio.of(trial.play(fault, sign * size).found).proportion(), trial.scenario.name)
            for trial in trials
            for sign in (1, -1)
        ]
        estimate, where = min(((rate, where) for rate, where in rates if rate), key=lambda it: it[0].value)
        assert estimate.low is not None and estimate.high is not None
        yield Judgement(
            name=f"runs that find {name} = {size:g} in time",
            relation="at least",
            limit=limit,
            verdict="met" if estimate.high >= limit else "missed",
            scenario=where,
            estimate=estimate,
            confident=not estimate.low < limit <= estimate.high,
        )


def worst(name: str, results: Sequence[ScenarioFigures]) -> ScenarioFigures | None:
    """The scenario that does worst on a figure. One that never detects has the worst delay."""
    sign = -1 if name == "detection_rate" else 1
    relevant = [
        r for r in results if name in r.figures or (name == "detection_delay" and r.onset is not None)
    ]
    return max(
        relevant,
        key=lambda r: sign * r.figures[name].value if name in r.figures else float("inf"),
        default=None,
    )


def _judge(name: str, limit: float, results: list[ScenarioFigures], self_sized: bool) -> Judgement:
    at_least = name == "detection_rate"
    verdict = partial(Judgement, name=name, limit=limit, relation="at least" if at_least else "at most")
    if not results:
        return verdict(verdict="not simulated")
    if self_sized and name.startswith("detection"):
        reason = "the case states no fault to judge this on; add fault.size or a [[scenario]]"
        return verdict(verdict="missed", reason=reason)
    result = worst(name, [each for each in results if each.judged])
    if result is None or name not in result.figures:
        # A requirement that no scenario could show has not been met.
        if result is None and name.startswith("detection"):
            return verdict(verdict="missed", reason="no judged [[scenario]] has a fault; add one")
        return verdict(
            verdict="missed", scenario=result.name if result else None, reason="no run gives this figure"
        )
    estimate = result.figures[name]

    def meets(value: float) -> bool:
        return value >= limit if at_least else value <= limit

    met = meets(estimate.value)
    confident = all(end is not None and meets(end) == met for end in (estimate.low, estimate.high))
    return verdict(
        verdict="met" if met else "missed", scenario=result.name, estimate=estimate, confident=confident
    )
