"""The tables and plots that every method's report gets."""

import numpy as np

from synth.arrays import Floats
from synth.case.scenarios import script
from synth.case.schema import Scenario
from synth.designs import Design
from synth.exhibits import Curve, Exhibit, Listing, Plot, Row
from synth.monitor import Trace
from synth.simulation.montecarlo import HEADLINES
from synth.simulation.runs import play_blocks
from synth.simulation.scenarios import affordable_runs, scenarios_of
from synth.simulation.validation import Validation
from synth.studies.sensitivity import Sensitivities

_SHOWN_SCENARIOS = 6
_SHOWN_STEPS = 2000
_SECONDS_PER_DAY = 86_400


def studies(design: Design, validation: Validation, sensitivities: Sensitivities) -> list[Exhibit]:
    if not validation.scenarios:
        return [*_certain(design)]
    scenarios = [
        scenario.model_copy(update={"steps": min(scenario.steps, _SHOWN_STEPS)})
        for scenario in scenarios_of(design)[:_SHOWN_SCENARIOS]
    ]
    return [
        *(plot for scenario in scenarios for plot in _one_run(design, scenario, validation.seed)),
        *_amplitudes(design, sensitivities),
        *_certain(design),
        *_operating_characteristic(design, scenarios, validation),
        *_confusion(design, validation),
        *_battery_life(design, validation),
    ]


def _one_run(design: Design, scenario: Scenario, seed: int) -> list[Plot]:
    healthy, faulty = next(play_blocks(design, scenario, 1, seed, (False, True), scenario.steps))
    trace, active, k = faulty.trace.of_run(0), faulty.script.faulty, np.arange(scenario.steps)
    band = [Curve(label="fault present", x=k, y=active, style="band")] if active.any() else []
    curves = [
        Curve(label="statistic", x=k, y=trace.statistic),
        Curve(label="threshold", x=k, y=trace.threshold, style="dashed"),
    ]
    if active.any():
        curves.append(Curve(label="without the fault", x=k, y=healthy.trace.statistic[0]))

    def plot(what: str, y_label: str, curves: list[Curve], log_y: bool = False) -> Plot:
        title = f"{scenario.name}: {what}"
        return Plot(
            title=title,
            basis="simulated",
            x_label="step k",
            y_label=y_label,
            curves=(*band, *curves),
            log_y=log_y,
        )

    towers = bool(np.nanmax(_ratio(trace), initial=0) > 20)
    plots = [plot("residual against threshold, one run", "test statistic", curves, towers)]
    if not trace.sent.all():
        packets = np.flatnonzero(trace.sent)
        intervals = Curve(label="packet", x=packets[1:], y=np.diff(packets), style="stems")
        plots.append(plot("trigger intervals", "samples since the last packet", [intervals]))
    if trace.fault_estimate is not None and faulty.script.fault.any():
        curves = []
        for index in np.flatnonzero(faulty.script.fault.any(axis=0)):
            name = design.model.faults[index]
            curves.append(Curve(label=f"{name}, estimated", x=k, y=trace.fault_estimate[:, index]))
            curves.append(Curve(label=f"{name}, true", x=k, y=faulty.script.fault[:, index], style="dashed"))
        plots.append(plot("fault estimate", "amplitude", curves))
    return plots


def _ratio(trace: Trace) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(trace.suspended, np.nan, trace.statistic / trace.threshold)


def _amplitudes(design: Design, sensitivities: Sensitivities) -> list[Exhibit]:
    """The simulated detection rate of each fault, by its size."""
    curves, rows = [], []
    for fault, in_scenarios in sensitivities.items():
        for found in in_scenarios:
            label = design.model.faults[fault] + f", {found.trial.scenario.name}" * (len(in_scenarios) > 1)
            rates = found.rates
            curves.append(Curve(label=label, x=list(rates), y=list(rates.values()), style="line-points"))
            rows.append((label, found.smallest or "none found", found.trial.wait, found.trial.runs))
    plot = Plot(
        title="Detection rate against amplitude",
        basis="simulated",
        x_label="constant amplitude",
        y_label="runs that find the fault",
        curves=tuple(curves),
        log_x=True,
    )
    listing = Listing(
        title="Smallest constant faults found in 95% of runs",
        basis="simulated",
        columns=("Fault", "Amplitude", "Within samples", "Runs"),
        rows=tuple(rows),
        note="Positive steps. Alarms that the healthy twin raises too do not count.",
    )
    return [plot, listing] if rows else []


def _certain(design: Design) -> list[Listing]:
    if not design.method.promise:
        return []
    promise = design.method.promise(design)
    pairs = zip(promise.sizes.tolist(), promise.seconds.tolist(), strict=True)
    figures = [pair if np.isfinite(pair[0]) else ("none", "-") for pair in pairs]
    listing = Listing(
        title="Constant faults that are certain to be found",
        basis="computed",
        columns=("Fault", "Amplitude", "Within seconds"),
        rows=tuple((name, *pair) for name, pair in zip(design.model.faults, figures, strict=True)),
        note=f"Under the method's assumptions, {promise.holds}.",
    )
    return [listing]


def _operating_characteristic(
    design: Design, scenarios: list[Scenario], validation: Validation
) -> list[Plot]:
    curves = []
    for scenario, result in zip(scenarios, validation.scenarios, strict=False):
        if result.onset is None or result.onset >= scenario.steps:
            continue
        runs = min(result.runs, affordable_runs(design.model, scenario, 0.1))
        healthy, faulty = next(
            play_blocks(design, scenario, runs, validation.seed, (False, True), scenario.steps)
        )
        quiet, loud = _ratio(healthy.trace).ravel(), _ratio(faulty.trace)[:, faulty.script.faulty].ravel()
        quiet, loud = np.sort(quiet[~np.isnan(quiet)]), np.sort(loud[~np.isnan(loud)])
        if quiet.size and loud.size:
            levels = quiet[-np.unique(np.geomspace(min(2, quiet.size), quiet.size, 60).astype(int))]
            x, y = (
                1 - np.searchsorted(values, levels, side="right") / values.size for values in (quiet, loud)
            )
            curves.append(Curve(label=result.name, x=x, y=y))
    plot = Plot(
        title="Detections against false alarms (ROC)",
        basis="simulated",
        x_label="healthy samples over the threshold",
        y_label="faulty samples over the threshold",
        curves=tuple(curves),
        log_x=True,
        note="The threshold is scaled after the run, before persistence is applied.",
    )
    return [plot] if curves else []


def _confusion(design: Design, validation: Validation) -> list[Listing]:
    faults, rows = design.model.faults, list[Row]()
    for scenario, result in zip(scenarios_of(design), validation.scenarios, strict=True):
        if result.verdicts and result.onset is not None:
            present = script(
                design.case, scenario, result.onset, min(scenario.steps - result.onset, 100_000)
            ).fault
            truth = ", ".join(faults[index] for index in np.flatnonzero(present.any(axis=0)))
            rows.append((result.name, truth, *result.verdicts))
    listing = Listing(
        title="Which fault is named (confusion matrix)",
        basis="simulated",
        columns=("Scenario", "True fault", *faults, "ambiguous", "missed"),
        rows=tuple(rows),
        note="Runs by the fault that they named most often.",
    )
    return [listing] if rows and len(faults) > 1 else []


def battery_days(design: Design, send_rate: float) -> float | None:
    energy = design.case.tables.energy
    if energy is None:
        return None
    return (
        energy.battery
        / (energy.per_sample + send_rate * energy.per_packet)
        * design.model.dt
        / _SECONDS_PER_DAY
    )


def _battery_life(design: Design, validation: Validation) -> list[Listing]:
    periodic = battery_days(design, 1.0)
    if periodic is None:
        return []
    rows = []
    for result in validation.scenarios:
        rate = result.figures["send_rate"].value
        days = battery_days(design, rate) or periodic
        rows.append((result.name, rate, days, days / periodic))
    return [
        Listing(
            title="Battery life of a healthy node",
            basis="simulated",
            columns=("Scenario", "Send rate", "Days", "Times that of periodic sending"),
            rows=tuple(rows),
            note="The costs in [energy] are assumed.",
        )
    ]


def side_by_side(validations: dict[str, Validation]) -> Listing:
    """The same scenarios, on the same random numbers, under each variant."""
    names = [name for name in HEADLINES if any(name in each.legend for each in validations.values())]
    rows = []
    for results in zip(*(each.scenarios for each in validations.values()), strict=True):
        for variant, result in zip(validations, results, strict=True):
            values = (result.figures[name].value if name in result.figures else None for name in names)
            rows.append((result.name, variant, *values))
    return Listing(
        title="The recommended design beside the paper's",
        basis="simulated",
        columns=("Scenario", "Variant", *(HEADLINES[name] for name in names)),
        rows=tuple(rows),
    )
