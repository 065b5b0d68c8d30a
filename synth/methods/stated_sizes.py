"""How often a statistical detector finds the faults that the case says it must: a record for the checker."""

import hashlib
import json
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from synth.case import Case
from synth.contract import Synthesis
from synth.designs import Design
from synth.simulation.trials import WANTED_RATE, Trial, backdrops

_SEED = 2**31
"""Apart from the seeds of validation, which then tries the same sizes on other noise."""
_QUADRUPLINGS, _HALVINGS = 20, 3
_BESIDE_THE_POINT = ("name", "energy")


def with_stated_sizes(synthesise: Callable[[Case], Synthesis]) -> Callable[[Case], Synthesis]:
    """The same synthesis, which also simulates each `fault.size` and keeps the result as a certificate."""
    return partial(_simulated, synthesise)


def _simulated(synthesise: Callable[[Case], Synthesis], case: Case) -> Synthesis:
    made, table = synthesise(case), case.tables.fault
    if table is None or table.size is None:
        return made
    design = Design(case, made.parameters, {})
    conditions = backdrops(design, most=max(len(case.tables.scenario), 1))
    trials = [Trial.of(design, each.model_copy(update={"plants": "corners"}), _SEED) for each in conditions]
    wanted = case.tables.requirements.detection_rate or WANTED_RATE
    record = {
        "digest": _digest(design.document()),
        "runs": min(trial.runs for trial in trials),
        "faults": [_findings(trials, fault, float(size), wanted) for fault, size in enumerate(table.size)],
    }
    return Synthesis(made.parameters, {**made.certificates, "stated_sizes": record})


def _findings(trials: list[Trial], fault: int, size: float, wanted: float) -> dict[str, float]:
    """The share of the runs that find it at worst, and if that is too few, a size that enough runs find."""

    def found(size: float) -> float:
        return min(float(trial.play(fault, sign * size).found.mean()) for trial in trials for sign in (1, -1))

    if (share := found(size)) >= wanted:
        return {"found": share}
    high = next((size * 4.0**k for k in range(1, _QUADRUPLINGS) if found(size * 4.0**k) >= wanted), None)
    if high is None:
        return {"found": share}
    low = high / 4
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if found(middle) >= wanted else (middle, high)
    return {"found": share, "sufficient": high}


def _digest(document: dict[str, Any]) -> str:
    """Of all that the result depends on, so that it cannot vouch for an edited design."""
    tables = {key: table for key, table in document["case"].items() if key not in _BESIDE_THE_POINT}
    parts = [document["model"], document["parameters"], document["formulas"], tables]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
