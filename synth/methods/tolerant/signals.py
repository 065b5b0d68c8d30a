"""How large the signals get in the case's scenarios. Sizes of faults are certain for signals up to these."""

from contextlib import suppress

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.scenarios import script
from synth.case.schema import Scenario
from synth.errors import Infeasible
from synth.methods.residuals.typical import drive_limits, input_peaks
from synth.methods.tolerant.family import Family
from synth.methods.tolerant.record import Signals, cells_of
from synth.methods.tolerant.unknowns import Unknowns
from synth.numerics.modes import spectral_radius
from synth.simulation.process import Process

_PLANTS, _LONGEST, _BEYOND_ALL_USE = 16, 5000, 1e30
_LOOP_HEADROOM = 1.5


def healthy_signals(unknowns: Unknowns, edges: Floats, quantile: float) -> Signals:
    case = unknowns.case
    if case.watches_applied_input:
        inputs, outputs, changes = _in_the_loop(case)
    else:
        inputs = input_peaks(case)
        families = (Family(unknowns, cell, 2, 0) for cell in cells_of(edges))
        outputs, changes = np.max([_caused_by(family, inputs, quantile) for family in families], axis=0)
    return Signals(inputs=_rounded_up(inputs), outputs=_rounded_up(outputs), changes=_rounded_up(changes))


def _caused_by(family: Family, inputs: Floats, quantile: float) -> Floats:
    """The largest readings, and their largest changes, that such inputs can cause in some corner plants.

    An unstable plant is followed for as long as its longest scenario.
    """
    case, box, sampled = family.unknowns.case, family.unknowns.box, family.sampled
    (p, n), random = case.model.C.shape, np.random.default_rng(0)
    longest = min(max(scenario.steps for scenario in case.tables.scenario or [Scenario()]), _LONGEST)
    drive = inputs + family.gain.error[p:] * (inputs + np.abs(case.model.u0))
    known = family.space.block([[sampled["B"]], [sampled["D"]]]) * drive
    parts = (sampled["A"], sampled["C"], family.space.block([[known, family.bounded(())]]), family.gaussian)
    sizes = np.zeros((2, p))
    for corner in random.choice([-1.0, 1.0], (_PLANTS, family.space.variables)):
        A, C, *entries = (part.at(corner) for part in parts)
        steps = 6 / (1 - radius) + n if (radius := spectral_radius(A)) < 1 - 1 / _LONGEST else longest
        rows = C[None]
        with np.errstate(all="ignore"):
            while len(rows) < steps:
                rows, A = np.concatenate([rows, rows @ A]), A @ A
            responses = [
                np.concatenate([entry[None, n:], rows[: int(steps) + 1] @ entry[:n]]) for entry in entries
            ]
            for i, (bounded, noise) in enumerate(
                [responses, [np.diff(r, axis=0, prepend=0) for r in responses]]
            ):
                size = np.abs(bounded).sum(axis=(0, 2)) + quantile * np.linalg.norm(noise, axis=(0, 2))
                sizes[i] = np.fmax(sizes[i], np.fmin(1.01 * size * box.sensor_gain[:, 1], _BEYOND_ALL_USE))
    sizes[0] += np.abs((box.sensor_gain - 1).T * case.model.y0).max(axis=0)
    return sizes


def _in_the_loop(case: Case) -> list[Floats]:
    """A controller decides the inputs, so all sizes are taken from runs with and without the faults."""
    model, random = case.model, np.random.default_rng(0)
    peaks = [np.zeros(len(model.u0)), np.zeros(len(model.y0)), np.zeros(len(model.y0))]
    for scenario in case.tables.scenario or [Scenario()]:
        with suppress(Infeasible):  # The validation says so if a scenario diverges.
            process = Process(case, scenario, _PLANTS, random, twins=(False, True))
            for course in process.advance(script(case, scenario, 0, min(scenario.steps, _LONGEST)), 0):
                y = np.nan_to_num(course.y - model.y0)
                for peak, signal in zip(peaks, (course.u - model.u0, y, np.diff(y, axis=1)), strict=True):
                    np.maximum(
                        peak, np.abs(signal).max(axis=tuple(range(signal.ndim - 1)), initial=0), out=peak
                    )
    inputs, outputs, changes = (_LOOP_HEADROOM * peak for peak in peaks)
    return [np.minimum(inputs, drive_limits(case)), outputs, changes]


def _rounded_up(sizes: Floats) -> Floats:
    """To three digits, so that the promise can quote them exactly."""
    steps = 10 ** (np.floor(np.log10(np.where(sizes > 0, sizes, 1))) - 2)
    return np.array([float(f"{size:.3g}") for size in abs(np.ceil(sizes / steps - 1e-9)) * steps])
