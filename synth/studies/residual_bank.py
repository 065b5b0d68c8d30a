"""The bank's part of the report."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from synth.analysis.patterns import Plant, faults_where, listed
from synth.analysis.relations import HIGHEST_DEGREE, RoundedTest
from synth.arrays import Floats
from synth.contract import Effort
from synth.designs import Design
from synth.exhibits import Curve, Exhibit, Listing, Plot
from synth.methods.residual_bank.isolation import amplitudes, promise
from synth.methods.residual_bank.residual import response
from synth.methods.residuals.sums import horizon, impulse_rows
from synth.numerics.modes import spectral_radius
from synth.numerics.sampling import hold
from synth.studies.worst_case import closest_approach

_MOST_PLOTS, _LONGEST_PLOT, _SUBSTEPS = 8, 400, 16


def exhibits(design: Design, effort: Effort) -> list[Exhibit]:
    tables = [_structure(design), _residuals(design), _minimum_amplitudes(design), *_between_samples(design)]
    if effort.runs:
        tables += closest_approach(design, design.parameters.generator)
    return [*tables, *_signatures(design)]


def _finite(value: float, otherwise: str = "none") -> float | str:
    return float(value) if np.isfinite(value) else otherwise


def _structure(design: Design) -> Listing:
    parameters, count = design.parameters, len(design.model.bound)
    attenuated = [number for number in range(1, count + 1) if number not in parameters.decoupled]
    treatment = "".join(
        f" Disturbances {what}: {', '.join(map(str, numbers))}."
        for what, numbers in (("decoupled", parameters.decoupled), ("attenuated", attenuated))
        if numbers
    )
    return Listing(
        title="Structure of the bank",
        basis="proved",
        columns=("Residual", *design.model.faults),
        rows=tuple((number, *map(int, row)) for number, row in enumerate(parameters.structure, 1)),
        note=f"A residual that fires rules out the faults that have a 0 in its row.{treatment}",
    )


def _residuals(design: Design) -> Listing:
    parameters, ends = design.parameters, np.cumsum([0, *design.parameters.orders])
    blocks = [parameters.generator.F[start:end, start:end] for start, end in pairwise(ends)]
    described = zip(blocks, _least_orders(design), parameters.gaps, strict=True)
    return Listing(
        title="Residuals",
        basis="computed",
        columns=("Residual", "Order", "Least order", "Slowest pole", "Fault-to-noise gap"),
        rows=tuple(
            (number, len(F), least, round(spectral_radius(F), 6), _finite(gap, "infinite"))
            for number, (F, least, gap) in enumerate(described, 1)
        ),
        note="An order is above the least where that would keep less than detector.least_sensitivity of the "
        f"sensitivity, or is above {HIGHEST_DEGREE}. The gap is the least peak gain from a unit of one of "
        "the residual's faults, over its peak gain from what it attenuates: disturbances at their bounds, "
        "one deviation of noise, and the trigger's error.",
    )


def _least_orders(design: Design) -> Iterator[int | str]:
    """Of a residual that sees its row's faults, and at zero frequency wherever that is possible."""
    plant = Plant.as_designed_for(design.case).decoupling(it - 1 for it in design.parameters.decoupled)
    test = RoundedTest(plant)
    for row in design.parameters.structure:
        pattern = test(tuple(sorted(faults_where(row == 0))))
        order = test.relations(pattern.ignored).least_order(plant.faults, pattern.seen, pattern.steady)
        yield f"above {HIGHEST_DEGREE}" if order is None else order


def _minimum_amplitudes(design: Design) -> Listing:
    names, structure, rows = design.model.faults, design.parameters.structure > 0, []
    for fault, (detection, ruling_out) in enumerate(zip(*amplitudes(design), strict=True)):
        alike = faults_where(structure[structure[:, fault]].all(axis=0)) - {fault}
        unsure = faults_where(np.isinf(ruling_out)) - alike - {fault}
        others = (listed(faults, names) if faults else "" for faults in (alike, unsure))
        rows.append((names[fault], _finite(detection), _finite(ruling_out.max()), *others))
    return Listing(
        title="Minimum amplitudes",
        basis="computed",
        columns=(
            "Fault",
            "Sure to be detected",
            "Sure to be isolated",
            "Never told from",
            "Not for good from",
        ),
        rows=tuple(rows),
        note=f"For one constant fault on a clean link, {promise(design).holds}. "
        "Isolation holds once the residuals have settled. "
        "The last column's faults may be ruled out for a while after the onset, but need not stay so. "
        "These are the limits of this bank; `synth check` gives those of the plant.",
    )


def _between_samples(design: Design) -> list[Listing]:
    """The worst that a decoupled disturbance can add by varying within each sample."""
    parameters, written = design.parameters, Plant.as_written(design.case)
    columns, n = [number - 1 for number in parameters.decoupled], len(written.A)
    entry = (written.disturbances[:n] * design.model.bound)[:, columns]
    if not written.continuous or not entry.any():
        return []
    g = parameters.generator.fitted(design.model)
    step, piece = hold(written.A, entry, design.model.dt / _SUBSTEPS)
    pieces = impulse_rows(step.T, piece.T, _SUBSTEPS - 1)
    # The value at the sampling instant is decoupled, and the rest may lie at the opposite bound.
    spread = np.where(written.disturbances[n:, columns].any(axis=0), 2, 1)[:, None]
    lags = impulse_rows(g.F, g.N, horizon(parameters.envelope.decay, *g.N.shape))
    worst = sum(np.abs(lags @ (g.T[:, :n] @ (spread * it).T)).sum(axis=(0, 2)) for it in pieces)
    rows = tuple((number, _finite(share)) for number, share in enumerate(worst / _level(design), 1))
    listing = Listing(
        title="Disturbances that change between samples",
        basis="computed",
        columns=("Residual", "Worst effect, as a share of the threshold"),
        rows=rows,
        note="Decoupling holds for disturbances that are constant over each sample. This is the most that "
        f"they add if they jump within their bounds {_SUBSTEPS} times a sample. "
        + (
            "The threshold covers it."
            if design.case.moves_between_samples
            else "The threshold does not cover it, as the case says that they are held."
        ),
    )
    return [listing]


def _level(design: Design) -> Floats:
    """The part of each threshold that is always there."""
    return np.maximum(design.parameters.envelope.level, 1e-100)


def _signatures(design: Design) -> list[Plot]:
    parameters, faults = design.parameters, Plant.as_designed_for(design.case).faults
    system = response(parameters.generator.fitted(design.model), faults)
    lags = int(np.clip(4 / (1 - spectral_radius(system.A)) + 2 * max(parameters.orders), 10, _LONGEST_PLOT))
    steps = np.concatenate([[system.D], impulse_rows(system.A, system.C, lags) @ system.B]).cumsum(axis=0)
    shares = np.abs(steps) / _level(design)[:, None]
    return [
        Plot(
            title=f"Response to a unit step of {name}",
            basis="computed",
            x_label="samples since the onset",
            y_label="|residual| / constant part of its threshold",
            curves=tuple(
                Curve(label=f"residual {row + 1}", x=np.arange(len(steps)), y=shares[:, row, fault])
                for row in np.flatnonzero(parameters.structure[:, fault])
            ),
        )
        for fault, name in enumerate(design.model.faults[:_MOST_PLOTS])
    ]
