"""What a cross-check finds: a bias of each sensor is added to the healthy log, and the log is replayed.

Monte Carlo cannot say this, because the model does not contain the relations that the checks rest on.
"""

import math
from dataclasses import dataclass

import numpy as np

from synth.apart import counted, duration, number, percent
from synth.arrays import Floats
from synth.dead_time import waiting_samples
from synth.designs import Design
from synth.exhibits import Listing, Row
from synth.logs.recording import Recording
from synth.logs.samples import Samples
from synth.methods.cross_check.forms import SLOW_WARM_UP
from synth.methods.cross_check.verdict import LEVEL, MEAN, sensor_faults
from synth.monitor import Monitor
from synth.simulation.validation import Progress

_PLACES, _LEAD, _HOLD = 20, SLOW_WARM_UP + 24, 60
_WANTED = 0.9
_GROWTH, _TRIES = 1.5, 6


@dataclass(frozen=True)
class _Place:
    """A piece of the log, in which the bias is added from `onset` on."""

    step: int
    """Since the start of its stretch."""
    samples: Samples
    onset: int
    sign: int


@dataclass(frozen=True)
class _Result:
    """Of one sensor's bias, over all places."""

    size: float
    found: float
    delay: float
    """In samples."""
    lasts: float
    """The share of the readings in the second half of the fault that alarm."""
    named: float
    """The share of the alarms that name the sensor."""


def added_biases(design: Design, log: Recording, progress: Progress) -> Listing | None:
    """None if the log has no piece to try them in."""
    if not (places := _places(design, log)):
        return None
    limits = design.parameters.limits
    kept_in_view = limits[:, LEVEL] > 0
    sizes = np.where(kept_in_view, _GROWTH * limits[:, [LEVEL, MEAN]].min(axis=1), _jumps(design))
    results: dict[int, _Result] = {}
    sensors = list(range(len(sizes)))
    for attempt in range(_TRIES):
        progress("Adding biases to the log", attempt / _TRIES)
        tried = {i: float(f"{sizes[i] * _GROWTH**attempt:.2g}") for i in sensors}
        results |= _played(design, places, tried)
        sensors = [i for i in sensors if not _suffices(results[i], kept_in_view[i])]
        if not sensors:
            break
    return Listing(
        title="What it finds",
        basis="empirical",
        columns=("Bias of", "Size", "Found", "Delay", "Stays alarmed", "Named"),
        rows=tuple(_row(design, i, result) for i, result in results.items()),
        note=f"Each bias was added to the healthy log (empirical) at {counted(len(places), 'place')}, with "
        f"either sign, for {duration((len(places[0].samples.y) - places[0].onset) * design.model.dt)}. "
        "It stays alarmed in that share of the second half. Smaller ones may be missed.",
    )


def _suffices(result: _Result, kept_in_view: bool) -> bool:
    return result.found >= _WANTED and (result.lasts >= _WANTED or not kept_in_view)


def _jumps(design: Design) -> Floats:
    """About the step of each reading that the filter's test sees at once."""
    threshold = design.parameters.threshold
    level = float(threshold.levels.max()) if threshold else len(design.model.outputs)
    deviations = np.sqrt(np.diag(design.parameters.Q))
    information = np.diag(np.linalg.pinv(design.parameters.Q / np.outer(deviations, deviations)))
    return np.asarray((math.sqrt(level) + 2) * deviations / np.sqrt(information))


def _places(design: Design, log: Recording) -> list[_Place]:
    lead = _LEAD + waiting_samples(design.case)
    hold = _HOLD + 2 * (design.settings.persistence - 1)
    longest = max(stretch.stop - stretch.start for stretch in log.stretches())
    length = min(lead + hold, longest)
    onset = lead - (lead + hold - length) * 2 // 5
    # A place has to begin with a reading, since a gap would only measure the logger.
    read = np.asarray(~np.isnan(log.columns(design.model.outputs)).all(axis=1))
    starts = np.concatenate([np.arange(each.start, each.stop - length + 1) for each in log.stretches()])
    starts = starts[read[starts + onset]] if onset < length else starts[:0]
    chosen = np.unique(starts[np.linspace(0, len(starts) - 1, _PLACES).astype(int)]) if len(starts) else ()
    places = []
    for count, start in enumerate(chosen):
        piece = Recording({name: column[start : start + length] for name, column in log.values.items()})
        blocks = [block for _, block in piece.samples(design.case)]
        signals = {name: np.concatenate([b.signals[name] for b in blocks]) for name in blocks[0].signals}
        samples = Samples(np.vstack([b.y for b in blocks]), np.vstack([b.u for b in blocks]), signals)
        step = start - max(first for first in log.starts if first <= start)
        places.append(_Place(int(step), samples, onset, (-1) ** count))
    return places


def _played(design: Design, places: list[_Place], sizes: dict[int, float]) -> dict[int, _Result]:
    """Each sensor's bias is one run of a batch, and the last run has none."""
    sensors, faults = list(sizes), sensor_faults(design.model)
    biases = np.zeros((len(sensors) + 1, 1, len(faults)))
    biases[np.arange(len(sensors)), 0, sensors] = list(sizes.values())
    alarms, names, chance, read = [], [], [], []
    for place in places:
        block, after = place.samples, slice(place.onset, None)
        y = np.repeat(block.y[None], len(biases), axis=0)
        y[:, after] += place.sign * biases
        monitor = Monitor(design, len(y))
        if design.case.varying:
            monitor.rejoin(place.step)
        trace = monitor.advance(y, block.u, block.signals)
        alarms.append(trace.alarm[:-1, after])
        names.append(trace.isolated[:-1, after])
        chance.append(trace.alarm[-1, after])
        read.append(~np.isnan(block.y[after, sensors].T))
    results = {}
    for i, alarm, name, present in zip(
        sensors, *(np.stack(x, 1) for x in (alarms, names, read)), strict=True
    ):
        earned = alarm & ~np.array(chance)
        found, late = earned.any(axis=1), present & (np.arange(alarm.shape[1]) >= alarm.shape[1] // 2)
        results[i] = _Result(
            size=sizes[i],
            found=float(found.mean()),
            delay=float(earned.argmax(axis=1)[found].mean()) if found.any() else math.nan,
            lasts=float(alarm[late].mean()) if late.any() else 0.0,
            named=float(np.mean(name[earned] == faults[i])) if found.any() and faults[i] >= 0 else math.nan,
        )
    return results


def _row(design: Design, sensor: int, result: _Result) -> Row:
    name = design.model.outputs[sensor]
    unit = (design.case.tables.plant.units or {}).get(name, "")
    shares = (result.found, result.lasts, result.named)
    found, lasts, named = ("-" if math.isnan(share) else percent(round(share, 2)) for share in shares)
    delay = "-" if math.isnan(result.delay) else duration(round(result.delay) * design.model.dt)
    return name, f"{number(result.size, 3)} {unit}".rstrip(), found, delay, lasts, named
