"""From a healthy log to the keys `sensors` and `ranges` of a cross-check."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case import Case, Model
from synth.logs.calibration.relations.search import Search
from synth.logs.calibration.relations.spreads import Spreads
from synth.logs.feedback import fed_back
from synth.logs.recording import Ranges, Recording, bridged
from synth.logs.wording import listed
from synth.methods.cross_check.forms import WARM_UP, WIDTH
from synth.methods.cross_check.residuals import Residuals, relations_of
from synth.methods.cross_check.settings import Checks
from synth.methods.cross_check.synthesis import limits_of
from synth.methods.cross_check.verdict import Verdicts, rules_of
from synth.simulation.validation import Progress

_FOLDS = 5
_MOST_ENTRIES = 10_000_000
"""Of the table in which relations are sought. A longer log's other rows still set the limits."""


@dataclass(frozen=True)
class Related:
    sensors: dict[str, Checks]
    ranges: Ranges
    residuals: Floats
    """(steps, outputs, 2), each from relations that were not fitted to that step."""

    def changes(self) -> dict[str, Any]:
        """To a case."""
        sensors = {
            name: each.model_dump(mode="json", exclude_defaults=True) for name, each in self.sensors.items()
        }
        return {"detector.method": "cross-check", "detector.sensors": sensors, "detector.ranges": self.ranges}

    def shares(self, case: Case, log: Recording) -> Floats:
        """At each step, the largest held-out statistic over its limit. `case` has these checks."""
        rules = rules_of(case, relations_of(case.model, self.sensors, self.ranges), limits_of(case))
        y = log.columns(case.model.outputs)
        parts = (
            Verdicts(rules, 1).advance(y[None, s], self.residuals[None, s])[0][0] for s in log.stretches()
        )
        return np.concatenate(list(parts))


def relate(
    case: Case,
    log: Recording,
    rate: float,
    progress: Progress,
    *,
    given: Mapping[str, Checks] | None = None,
    ranges: Ranges | None = None,
    margin: float = 1.0,
) -> Related:
    """Relations that are `given` keep their weights. This log then only widens their limits and `ranges`."""
    model = case.model
    log = _with_inputs(case, log)
    seen = log.ranges((*model.outputs, *model.inputs), ranges)
    log = log.delayed(dict(zip(model.inputs, model.delay, strict=False)), model.outputs)
    if given:
        sensors, residuals = dict(given), _played(model, given, seen, log)
    else:
        sensors, residuals = _fitted(model, seen, log, progress)
    spreads = Spreads(rate, len(model.outputs), margin)
    checks = {
        name: spreads.of(sensors[name], log.values[name], residuals[:, i], known=bool(given))
        for i, name in enumerate(model.outputs)
        if name in sensors
    }
    return Related(checks, seen, residuals)


def _with_inputs(case: Case, log: Recording) -> Recording:
    """With a column for each input, also for one that is derived from logged signals."""
    u = np.vstack([block.u for _, block in log.samples(case)])
    return Recording(log.values | dict(zip(case.model.inputs, u.T, strict=True)), log.starts)


def _fitted(
    model: Model, ranges: Ranges, log: Recording, progress: Progress
) -> tuple[dict[str, Checks], Floats]:
    kept = log.sampled(_MOST_ENTRIES // (WIDTH * (len(model.outputs) + len(model.inputs))))
    part = log.rows(kept)
    edges = np.linspace(0, len(part), _FOLDS + 1).astype(int).tolist()
    blocks = [slice(*span) for span in pairwise(edges)]
    feedback = fed_back(bridged(part.columns(model.outputs)), part.columns(model.inputs))
    *folds, whole = Search(model, part, blocks, feedback).checks(progress)
    residuals = _played(model, whole, ranges, log)
    for fold, block in zip(folds, blocks, strict=True):
        residuals[np.flatnonzero(kept)[block]] = _played(model, fold, ranges, part)[block]
    return whole, residuals


def _played(model: Model, sensors: Mapping[str, Checks], ranges: Ranges, log: Recording) -> Floats:
    # As in the fit, the early rows count: a short log's largest moves are often there.
    relations = relations_of(model, sensors, ranges)._replace(slow_warm_up=WARM_UP)
    y, u = log.columns(model.outputs) - model.y0, log.columns(model.inputs) - model.u0
    return np.vstack(
        [Residuals(relations, 1).advance(y[None, each], u[None, each])[0] for each in log.stretches()]
    )


def unwatched_warning(case: Case) -> list[str]:
    sensors = getattr(case.tables.detector, "sensors", {})
    names = [name for name, checks in sensors.items() if not checks.level]
    warning = (
        f"A slow drift of {listed(names)} will go unseen: the healthy readings drift too, and no other "
        "signal explains that. Jumps and noise are still tested."
    )
    return [warning] * bool(names)
