"""What calibration may change in a case, as two vectors: values and noise levels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.matrix_text import entries_of
from synth.case.signals import Calibrate
from synth.logs.calibration.innovations import latent_readings
from synth.logs.recording import Recording, varies
from synth.methods.gaussian import with_disturbance
from synth.numerics.modes import state_sizes

NOISE_KEYS = ("noise.Q", "noise.R", "disturbance.bound")
_MOST_LEVELS = 12
_MOST_CENSORED = 0.02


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
    """For each output, the largest distance from its value at x0 and the usual change per reading."""
    sizes, changes = [], []
    for y in (log.columns(case.model.outputs) - case.model.y0 - case.model.C @ case.model.x0).T:
        y = y[~np.isnan(y)]
        sizes.append(np.abs(y).max(initial=0) or 1.0)
        changes.append((np.diff(y).std() if len(y) > 2 else 0.0) or 1e-3 * sizes[-1])
    return np.array(sizes), np.array(changes)


def rounding_variances(case: Case, log: Recording) -> Floats:
    """For each output whose readings lie on a grid, the variance of rounding to it."""
    variances = []
    for y in log.columns(case.model.outputs).T:
        gaps = np.diff(np.unique(y[~np.isnan(y)]))
        gridded = len(gaps) > 1 and np.median(np.abs((gaps / gaps.min() + 0.5) % 1 - 0.5)) < 0.01
        variances.append(gaps.min() ** 2 / 12 if gridded else 0.0)
    return np.array(variances)


def free_values(case: Case, log: Recording) -> list[Value]:
    tables, model, allowed = case.tables, case.model, case.tables.calibrate or Calibrate()
    values = [
        Value(f"parameters.{name}", None, start, 100 * (abs(start) or 1e3))
        for name in dict.fromkeys(allowed.fit)
        for start in [tables.parameters[name]]
    ]
    # The limits of a nonlinear sensor are measured from y0. Equations have parameters for offsets.
    if "offsets" in allowed.keep or tables.sensor or case.equations:
        return values
    if "plant.y0" not in case.formulas or not allowed.fit:
        sizes = output_sizes(case, log)[0]
        values += [Value("plant.y0", i, start, sizes[i]) for i, start in enumerate(model.y0)]
    for i, name in enumerate(dict.fromkeys(model.inputs)):
        if name not in tables.signals and ("plant.u0" not in case.formulas or not allowed.fit):
            size = np.abs(log.values[name] - model.u0[i]).max()
            values += [Value("plant.u0", i, model.u0[i], size / 10)] if size else []
    return values


def free_noise(case: Case, log: Recording) -> tuple[Case, list[Level]]:
    """The case with any noise that it lacks, and the levels that may be fitted."""
    tables, model = case.tables, case.model
    if model.Q.any() or model.R.any() or model.bound.any():
        y = log.columns(model.outputs) - model.y0
        censored = np.isnan(latent_readings(tables.sensor, y)) & ~np.isnan(y)
        if censored.mean() > _MOST_CENSORED:
            return case, []  # The readings that are left would understate the noise.
        # An LQG gain stays as it is only if all noises change by one factor.
        if "noise" in (tables.calibrate or Calibrate()).keep or (
            tables.controller and tables.controller.kind == "lqg"
        ):
            return case, [COMMON_LEVEL]
    case = case.replace(_missing_noise(case, log))
    return case, _levels(case, log)


def _levels(case: Case, log: Recording) -> list[Level]:
    """One for each noise source, or for each key if they are many."""
    levels = []
    for key in NOISE_KEYS:
        if (sizes := written(case, key)) is not None:
            sources = np.flatnonzero(np.diag(sizes) if sizes.ndim == 2 else sizes)
            apart = key not in case.varying and (len(sources) <= _MOST_LEVELS or key == "noise.R")
            if key == "noise.R" and any(moving := [varies(y) for y in log.columns(case.model.outputs).T]):
                # The likelihood of a reading that rests would grow without end as its noise shrinks.
                sources = sources[np.array(moving)[sources]]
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


def _missing_noise(case: Case, log: Recording) -> dict[str, Any]:
    """Changes that give a start to the noise of each reading, and of the states if nothing disturbs them."""
    tables, model = case.tables, case.model
    changes, n = output_sizes(case, log)[1], len(tables.plant.A)
    Q, R, _ = with_disturbance(model.Q, model.R, model.S, model.Bd, model.Dd, model.bound)
    # Beside the sources that the case names, a new one starts small.
    named = np.diag(model.C @ Q @ model.C.T + R)
    starts = {"noise.R": np.where(named > 0, 1e-3 * named, 0.1 * changes**2)}
    if not Q.any():
        per_second = 1 / model.dt if tables.plant.time == "continuous" else 1.0
        starts["noise.Q"] = 0.1 * per_second * state_sizes(model.A, model.C, changes)[:n] ** 2
    found = {}
    for key in starts.keys() - case.varying:
        given = np.diag(0 * starts[key]) if tables.noise is None else written(case, key)
        found[key] = (given + np.diag(starts[key] * (np.diag(given) == 0))).tolist()
    return found
