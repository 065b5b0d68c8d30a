"""What calibration may change in a case, as two vectors: values and noise levels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.matrix_text import entries_of
from synth.case.signals import Calibrate
from synth.logs.innovations import state_sizes
from synth.logs.recording import Recording

NOISE_KEYS = ("noise.Q", "noise.R", "disturbance.bound")
_MOST_LEVELS = 12


@dataclass(frozen=True)
class Value:
    """A parameter, or one entry of an offset."""

    key: str
    index: int | None
    start: float
    spread: float
    """How far it may plausibly be from `start`. It settles what the log leaves open."""


@dataclass(frozen=True)
class Level:
    """A factor on the variance of some entries of some of NOISE_KEYS."""

    entries: Mapping[str, slice]


def written(case: Case, key: str) -> Any:
    table, name = key.split(".")
    return getattr(getattr(case.tables, table), name, None)


def output_sizes(case: Case, log: Recording) -> tuple[Floats, Floats]:
    """For each output the largest distance from y0, and the usual change from one reading to the next."""
    sizes, changes = [], []
    for y in (log.columns(case.model.outputs) - case.model.y0).T:
        y = y[~np.isnan(y)]
        sizes.append(np.abs(y).max(initial=0) or 1.0)
        changes.append((np.diff(y).std() if len(y) > 2 else 0.0) or 1e-3 * sizes[-1])
    return np.array(sizes), np.array(changes)


def free_values(case: Case, log: Recording) -> list[Value]:
    tables, model, allowed = case.tables, case.model, case.tables.calibrate or Calibrate()
    values = [
        Value(f"parameters.{name}", None, start, 100 * (abs(start) or 1e3))
        for name in dict.fromkeys(allowed.fit)
        for start in [tables.parameters[name]]
    ]
    # The limits of a nonlinear sensor are measured from y0.
    if "offsets" in allowed.keep or tables.sensor:
        return values
    if "plant.y0" not in case.formulas or not allowed.fit:
        sizes = output_sizes(case, log)[0]
        values += [Value("plant.y0", i, start, sizes[i]) for i, start in enumerate(model.y0)]
    for i, name in enumerate(model.inputs):
        if name not in tables.signals and ("plant.u0" not in case.formulas or not allowed.fit):
            size = np.abs(log.values[name] - model.u0[i]).max()
            values += [Value("plant.u0", i, model.u0[i], size / 10)] if size else []
    return values


def free_levels(case: Case) -> list[Level]:
    """One for each noise source, or for each key if they are many."""
    levels = []
    for key in NOISE_KEYS:
        if (sizes := written(case, key)) is not None:
            sources = np.flatnonzero(np.diag(sizes) if sizes.ndim == 2 else sizes)
            apart = key not in case.varying and (len(sources) <= _MOST_LEVELS or key == "noise.R")
            spans = [slice(i, i + 1) for i in sources] if apart else [slice(None)] * bool(len(sources))
            levels += [Level({key: span}) for span in spans]
    return levels


COMMON_LEVEL = Level(dict.fromkeys(NOISE_KEYS, slice(None)))


def scaled_noise(case: Case, levels: list[Level], factors: Floats) -> dict[str, Any]:
    """The changes to the case that multiply each level's variance by its factor."""
    changes = {}
    for key in NOISE_KEYS:
        if (sizes := written(case, key)) is None:
            continue
        root = np.ones(len(sizes))
        for level, factor in zip(levels, factors, strict=True):
            root[level.entries.get(key, slice(0))] *= np.sqrt(factor)
        if key in case.varying:
            scale = np.vectorize(lambda entry, by=float(root[0] ** 2): f"{by!r} * ({entry})", [object])
            changes[key] = scale(entries_of(case.formulas[key])).tolist()
        else:
            changes[key] = (sizes * (np.outer(root, root) if sizes.ndim == 2 else root)).tolist()
    return changes


def set_values(case: Case, values: list[Value], numbers: Floats) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for value, number in zip(values, numbers.tolist(), strict=True):
        if value.index is None:
            changes[value.key] = number
        else:
            changes.setdefault(value.key, written(case, value.key).tolist())[value.index] = number
    return changes


def missing_noise(case: Case, log: Recording, share: float) -> dict[str, Any]:
    """Changes that give the noise a start, at `share` of the readings' changes, wherever the case has too little.

    Every real reading has noise. Process noise is only made up if nothing else disturbs the states.
    """
    tables, model = case.tables, case.model
    changes, (p, n) = output_sizes(case, log)[1], tables.plant.C.shape
    per_second = 1 / model.dt if tables.plant.time == "continuous" else 1.0
    plausible = {"noise.R": changes**2, "noise.Q": per_second * state_sizes(model, changes)[:n] ** 2}
    found = {}
    for key, size in (("noise.R", p), ("noise.Q", n)):
        given = np.zeros((size, size)) if tables.noise is None else written(case, key)
        absent = key == "noise.R" or not (model.Q.any() or model.Bd.any())
        if key not in case.varying and absent:
            found[key] = (given + np.diag(share * plausible[key] * (np.diag(given) == 0))).tolist()
    return found
