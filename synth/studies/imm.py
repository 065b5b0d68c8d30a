"""What the IMM adds to the report."""

from dataclasses import replace

import numpy as np

from synth.case.schema import Scenario
from synth.contract import Effort
from synth.designs import Design
from synth.exhibits import Curve, Exhibit, Listing, Plot
from synth.methods.evaluation.thresholds import Threshold, threshold_note
from synth.simulation.montecarlo import measure
from synth.simulation.runs import play
from synth.simulation.scenarios import affordable_runs, fault_onset, scenarios_of

_LEVELS = (0.0, 0.5, 0.8, 1.5, 2.0, 3.0)
_FIGURES = {
    "send_rate": "Packets per healthy sample",
    "false_alarm_rate": "False alarms per sample",
    "detection_delay": "Detection delay",
    "isolation_delay": "Isolation delay",
    "estimate_rmse": "RMS error of the amplitude",
}
_LONGEST_PLOT = 2000


def exhibits(design: Design, effort: Effort) -> list[Exhibit]:
    shown: list[Exhibit] = [_hypotheses(design)]
    if "threshold" in design.certificates:
        shown.append(_simulated_threshold(design))
    faulty = [each for each in scenarios_of(design) if fault_onset(design.case, each) is not None]
    if effort.runs and faulty:
        richest = max(faulty, key=lambda each: bool(each.fault) + bool(each.gain_fault))
        shown.append(_probabilities(design, richest, effort))
        if design.case.tables.trigger.kind == "innovation":
            shown.append(_trigger_levels(design, max(faulty, key=lambda each: each.judged), effort))
    return shown


def _hypotheses(design: Design) -> Listing:
    given = design.parameters
    rows: list[tuple[str, float | None, float | None, float, float]] = [
        (name, given.s_f[i], np.sqrt(given.q_f[i]), given.Pi_f[0, i + 1], given.Pi_f[i + 1, i + 1])
        for i, name in enumerate(design.model.faults)
    ]
    if len(given.Pi_delta) > 1:
        rows.append(("dropout of all sensors", None, None, given.Pi_delta[0, 1], given.Pi_delta[1, 1]))
    return Listing(
        title="What the filters expect",
        basis="assumed",
        columns=("Fault", "Size", "Drift per sample", "Chance to appear", "Chance to last"),
        rows=tuple(rows),
        note="Sizes are standard deviations, and chances are per sample. One fault is present at a time.",
    )


def _simulated_threshold(design: Design) -> Listing:
    settings, found = design.settings, Threshold.model_validate(design.certificates["threshold"])
    return Listing(
        title="Threshold",
        basis="simulated",
        columns=("Window", "False alarms per sample", "Probability"),
        rows=((settings.window, settings.false_alarm_rate, design.parameters.threshold),),
        note=threshold_note(found, settings.false_alarm_rate),
    )


def _probabilities(design: Design, scenario: Scenario, effort: Effort) -> Plot:
    scenario = scenario.model_copy(update={"steps": min(scenario.steps, _LONGEST_PLOT)})
    runs = min(effort.runs, affordable_runs(design.model, scenario, 0.2))
    extras, k = play(design, scenario, runs, effort.seed).trace.extras, np.arange(scenario.steps)
    means = zip(("no fault", *design.model.faults), extras["mode_probabilities"].mean(axis=0).T, strict=True)
    curves = [Curve(label=name, x=k, y=mean) for name, mean in means]
    if len(design.parameters.Pi_delta) > 1:
        curves.append(
            Curve(label="dropout", x=k, y=extras["dropout_probability"].mean(axis=0), style="dashed")
        )
    return Plot(
        title=f"Mode probabilities: {scenario.name}",
        basis="simulated",
        x_label="step k",
        y_label="probability",
        curves=tuple(curves),
        note=f"The mean of {runs} runs.",
    )


def _trigger_levels(design: Design, scenario: Scenario, effort: Effort) -> Listing:
    runs, rows = min(effort.runs, affordable_runs(design.model, scenario, 0.3)), []
    for theta in sorted({*_LEVELS, design.case.tables.trigger.theta or 0.0}):
        case = replace(design.case.replace({"trigger.theta": theta}), model=design.model)
        figures = measure(replace(design, case=case), scenario, runs, effort.seed).figures
        rows.append((theta, *(figures[name].value if name in figures else None for name in _FIGURES)))
    return Listing(
        title=f"Traffic against diagnosis: {scenario.name}",
        basis="simulated",
        columns=("Trigger level", *_FIGURES.values()),
        rows=tuple(rows),
        note=f"{runs} runs for each level, with this design's threshold. Delays are means, in samples.",
    )
