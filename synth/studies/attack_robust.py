"""What the report shows of an attack-robust design."""

from contextlib import suppress
from typing import Any

import numpy as np

from synth.contract import Effort
from synth.designs import Design, synthesise
from synth.errors import SynthError
from synth.exhibits import Curve, Exhibit, Listing, Plot
from synth.methods.attack_robust.compensation import RHO_PAIRS, TAU_PAIRS
from synth.methods.attack_robust.synthesis import design_detector
from synth.simulation.montecarlo import measure
from synth.simulation.scenarios import affordable_runs, scenarios_of
from synth.studies import attack_robust_published

_ATTACKS = (0.0, 0.02, 0.1, 0.2)
_MOST_SCENARIOS = 3
_DEFENCES = {
    "gated": "skips implausible packets; simulated, not proved",
    "compensated": "corrects for the mean attack, with a proved error bound",
    "none": "none",
}


def exhibits(design: Design, effort: Effort) -> list[Exhibit]:
    parameters = design.parameters
    if parameters.node is None:
        return [*_transforms(design), *attack_robust_published.exhibits(design, effort)]
    found = [_summary(design), _faults(design), *_transforms(design)]
    if parameters.compensation:
        found.append(_young_scalars(design))
    channel = design.case.tables.channel
    if (
        effort.runs
        and parameters.estimation
        and (channel.attack_probability or channel.attack_bound or channel.attack_signal)
    ):
        found += _under_attack(design, effort)
    return found


def _transforms(design: Design) -> list[Exhibit]:
    parameters, model, listings = design.parameters, design.model, []
    transforms = (
        ("states", parameters.T, parameters.n1, model.states),
        ("outputs", parameters.S, parameters.p1, model.outputs),
    )
    for what, matrix, free, columns in transforms:
        if len(columns) <= 10:
            shown = np.where(np.abs(matrix) < 1e-14 * np.abs(matrix).max(), 0, matrix).tolist()
            rows = [("no" if i < free else "yes", *row) for i, row in enumerate(shown)]
            listings.append(
                Listing(
                    title=f"Combinations of the {what} that set the disturbance apart",
                    basis="proved",
                    columns=("Disturbed", *columns),
                    rows=tuple(rows),
                )
            )
    return [*listings]


def _summary(design: Design) -> Listing:
    parameters, model, use = design.parameters, design.model, design.parameters.estimation
    rows = [
        (
            "Free of the disturbance",
            f"{parameters.n1} of {len(model.A)} states, {parameters.p1} of {len(model.C)} outputs",
        ),
        ("Alarm, on the node", f"squared whitened residual over {parameters.threshold:.5g}"),
        (
            "Samples without alarms",
            f"{parameters.startup} at the start, {parameters.recovery} for a missing reading",
        ),
        (
            "Fault estimator",
            "none"
            if use is None
            else "ignores the disturbance"
            if use.disturbance == "decoupled"
            else "takes the disturbance for noise",
        ),
    ]
    if use:
        rows.append(("Defence against forged packets", _DEFENCES[use.defence]))
    note = ""
    if parameters.noise_floor.any():
        sizes = ", ".join(f"{size:.2g}" for size in parameters.noise_floor)
        rows.append(("Noise floor, standard deviations", sizes))
        note = (
            "The threshold rests on this floor. Put the sensors' real noise and the model's error in [noise]."
        )
    return Listing(
        title="Detector and estimator",
        basis="computed",
        columns=("Part", "Design"),
        rows=tuple(rows),
        note=note,
    )


def _faults(design: Design) -> Listing:
    parameters, found = design.parameters, design_detector(design.case).signatures
    limit, steady, use = (
        np.sqrt(parameters.threshold),
        np.linalg.norm(found.steady, axis=0),
        parameters.estimation,
    )
    columns: dict[str, Any] = {
        "Fault": design.model.faults,
        "Step that reaches the threshold": (limit / found.peak).tolist(),
        "Step that stays over it": [
            float(limit / gain) if gain > 1e-9 * peak else "none"
            for gain, peak in zip(steady, found.peak, strict=True)
        ],
        "Estimable after decoupling": ["yes" if each else "no" for each in found.estimable],
    }
    if use:
        columns["Assumed change per sample"] = np.sqrt(use.qf).tolist()
        columns["Estimate that noise rarely reaches"] = use.levels.tolist()
    note = "At these sizes about half the samples alarm."
    if not found.estimable.all():
        note += (
            " A fault that is not estimable looks, when constant, like health, a disturbance or another"
            " fault. A further sensor, or fewer faults, would help."
        )
    rows = list(zip(*columns.values(), strict=True))
    return Listing(
        title="What each fault does", basis="computed", columns=tuple(columns), rows=tuple(rows), note=note
    )


def _young_scalars(design: Design) -> Listing:
    parameters, faults = design.parameters, design.model.faults
    rows: list[tuple[Any, ...]] = [
        (pair, f"tau {i + 1}", *[t or None] * len(faults))
        for i, (pair, t) in enumerate(zip(TAU_PAIRS, parameters.tau.tolist(), strict=True))
    ]
    rows += [
        (pair, f"rho {i + 1}", *(t or None for t in scalars))
        for i, (pair, scalars) in enumerate(zip(RHO_PAIRS, parameters.rho.T.tolist(), strict=True))
    ]
    rows.append(("RMS error of the estimate at any sample", "bound", *parameters.compensation.rmse.tolist()))
    note = (
        "A scalar t weights its first term by 1 + t and its second by 1 + 1/t. Each has its best value; "
        "none is needed where a term is absent. The bound holds under the limits listed as assumed."
    )
    columns = ("What is weighed", "Symbol", *faults)
    return Listing(
        title="Error bound and Young's scalars", basis="proved", columns=columns, rows=tuple(rows), note=note
    )


def _under_attack(design: Design, effort: Effort) -> list[Exhibit]:
    """The paper's fourth experiment, for each defence that the case allows."""

    rates, rivals = sorted({*_ATTACKS, design.case.tables.channel.attack_probability}), {}
    for defence in _DEFENCES:
        changes = [{"detector.defence": defence, "channel.attack_probability": rate} for rate in rates]
        with suppress(SynthError):
            rivals[defence] = [synthesise(design.case.replace(change)) for change in changes]

    plots: list[Exhibit] = []
    for scenario in [each for each in scenarios_of(design) if each.fault][:_MOST_SCENARIOS]:
        runs, curves = min(effort.runs, affordable_runs(design.model, scenario, 0.3)), []
        for defence, designs in rivals.items():
            figures = [measure(each, scenario, runs, effort.seed).figures for each in designs]
            if all("estimate_rmse" in each for each in figures):
                errors = [each["estimate_rmse"].value for each in figures]
                curves.append(Curve(label=f"defence: {defence}", x=rates, y=errors, style="line-points"))
        if curves:
            x, y = "share of packets forged", "RMS error of the settled estimate"
            title = f"Fault estimate under attack: {scenario.name}"
            plots.append(Plot(title=title, basis="simulated", x_label=x, y_label=y, curves=tuple(curves)))
    return plots
