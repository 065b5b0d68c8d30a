"""One design for every combination of some case keys' values, and the trade-off between them."""

import itertools
import json
import math
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from synth.case import Case
from synth.case.schema import Document
from synth.catalogue import parse_case
from synth.checking import verified
from synth.designs import Design, synthesise
from synth.errors import Infeasible, InputError, suggestion
from synth.simulation.validation import Progress, silently, validate, worst
from synth.simulation.workers import Mapper
from synth.studies.sensitivity import sensitivities
from synth.studies.stand_in import stand_in

MAX_POINTS = 2000
FIGURES = (
    "send_rate",
    "faulty_send_rate",
    "false_alarm_rate",
    "detection_rate",
    "detection_delay",
    "estimate_rmse",
)
_RANGE = re.compile(r"[-+.\de]+(:[-+.\de]+)+", re.IGNORECASE)


@dataclass(frozen=True)
class Point:
    setting: dict[str, Any]
    status: str
    """"met" or "missed" by [requirements], "no requirements", or why there is no proved design."""
    figures: dict[str, float] = field(default_factory=dict)
    """Each from the judged scenario that does worst on it."""
    amplitudes: dict[str, float] = field(default_factory=dict)
    """By fault, the least constant size found in 95% of runs; inf if there is none."""
    scalars: dict[str, float] = field(default_factory=dict)
    pareto: bool = False

    @property
    def costs(self) -> tuple[float, ...]:
        rest = (
            self.figures.get(name, math.inf) for name in ("send_rate", "false_alarm_rate", "detection_delay")
        )
        return (*rest, *self.amplitudes.values())


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """KEY=VALUES, where commas part TOML values, bare words, matrices and ranges first:step:last."""
    key, _, listed = (part.strip() for part in text.partition("="))
    if not key or not listed:
        raise InputError(
            f"cannot read {text!r}", key="--vary", remedy="Write it like trigger.delta=0.01,0.05."
        )
    items, depth = [""], 0
    for character in listed:
        depth += (character in "[(") - (character in "])")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return key, [value for item in items if item.strip() for value in _values(item.strip())]


def _values(item: str) -> list[Any]:
    if _RANGE.fullmatch(item):
        try:
            first, step, last = map(float, item.split(":"))
            count = math.floor((last - first) / step + 1e-9) + 1
        except (ValueError, ZeroDivisionError, OverflowError):
            count = 0
        if not 1 <= count <= MAX_POINTS:
            remedy = f"Write first:step:last, with 1 to {MAX_POINTS} values."
            raise InputError(f"cannot use the range {item}", key="--vary", remedy=remedy)
        return [_values(f"{first + i * step:.12g}")[0] for i in range(count)]
    try:
        return [tomllib.loads(f"value = {item}")["value"]]
    except tomllib.TOMLDecodeError:
        return [item]


def sweep(
    case: Case,
    variations: Sequence[tuple[str, list[Any]]],
    runs: int | None = None,
    seed: int = 0,
    mapper: Mapper = map,
    progress: Progress = silently,
) -> list[Point]:
    """Design, verify and simulate every combination, all on the same random numbers."""
    keys = [key for key, _ in variations]
    count = math.prod(len(values) for _, values in variations)
    if len(set(keys)) < len(keys) or not 1 <= count <= MAX_POINTS:
        raise InputError(
            f"{count} settings of {keys}",
            key="--vary",
            remedy=f"Vary each key once, over at most {MAX_POINTS} in all.",
        )
    for key in keys:
        table, _, name = key.partition(".")
        if table == "parameters" and name not in case.tables.parameters:
            remedy = suggestion(name, case.tables.parameters)
            raise InputError("[parameters] has no such name", file=case.source, key=key, remedy=remedy)
    settings = [
        dict(zip(keys, values, strict=True)) for values in itertools.product(*(v for _, v in variations))
    ]
    # Wrong values are refused before any is simulated.
    tasks = [(setting, case.replace(setting).document(), case.source, runs, seed) for setting in settings]
    points: list[Point] = []
    progress("Sweeping", 0.0)
    for point in mapper(_evaluate, tasks):
        points.append(point)
        progress("Sweeping", len(points) / count)
    return with_pareto_front(points)


def _evaluate(task: tuple[dict[str, Any], Document, str, int | None, int]) -> Point:
    setting, document, source, runs, seed = task
    try:
        design = synthesise(parse_case(document, Path(), source))
        if failures := verified(design.document(), source).failures:
            return Point(setting, f"{failures[0].verdict}: {failures[0].name}")
        design = stand_in(design)
        validation = validate(design, runs, seed)
        amplitudes = _amplitudes(design, runs, seed)
    except Infeasible as error:
        return Point(setting, f"infeasible: {error.problem}")
    results = [result for result in validation.scenarios if result.judged] or validation.scenarios
    figures = {}
    for name in FIGURES:
        if (result := worst(name, results)) and name in result.figures:
            figures[name] = result.figures[name].value
    return Point(setting, validation.verdict, figures, amplitudes, design.scalars())


def _amplitudes(design: Design, runs: int | None, seed: int) -> dict[str, float]:
    return {
        design.model.faults[fault]: max(each.smallest or math.inf for each in found)
        for fault, found in sensitivities(design, seed, runs).items()
    }


def with_pareto_front(points: list[Point]) -> list[Point]:
    """Mark the points that no other beats on one cost without losing on another."""
    costs = [point.costs for point in points if point.figures]

    def beaten(mine: tuple[float, ...]) -> bool:
        return any(
            other != mine and all(a <= b for a, b in zip(other, mine, strict=False)) for other in costs
        )

    return [replace(point, pareto=bool(point.figures) and not beaten(point.costs)) for point in points]


def pick(points: list[Point]) -> Point | None:
    """The point with the least traffic among those that meet [requirements]."""
    return min(
        (point for point in points if point.status == "met"), key=lambda point: point.costs, default=None
    )


def spelled(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)
