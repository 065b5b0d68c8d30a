"""What the Tobit detector adds to the report."""

from dataclasses import replace

import numpy as np

from synth.case.schema import Scenario
from synth.contract import Effort
from synth.designs import Design
from synth.exhibits import Curve, Exhibit, Listing, Plot
from synth.methods.evaluation.thresholds import threshold_listing
from synth.simulation.montecarlo import measure
from synth.simulation.runs import play
from synth.simulation.scenarios import affordable_runs, fault_onset, scenarios_of

_MULTIPLES = (0.4, 0.7, 1.0, 1.6, 2.5)
"""Of the threshold; of its square for RMS."""
_FIGURES = {
    "false_alarm_rate": "False alarms per sample",
    "runs_with_false_alarm": "Healthy runs with an alarm",
    "detection_delay": "Detection time",
    "missed_alarm_rate": "Faulty samples missed",
    "clearing_delay": "Clearing time",
}
_MOST_TABLES, _LONGEST_PLOT = 3, 1000


def exhibits(design: Design, effort: Effort) -> list[Exhibit]:
    shown: list[Exhibit] = [threshold_listing(design.settings.in_effect, design.parameters.threshold)]
    if effort.runs:
        scenarios = scenarios_of(design)
        faulty = [each for each in scenarios if fault_onset(design.case, each) is not None]
        shown += [_trade_off(design, scenario, effort) for scenario in faulty[:_MOST_TABLES]]
        shown += [_behind_the_sensor(design, scenario, effort) for scenario in scenarios[:1]]
    return shown


def _trade_off(design: Design, scenario: Scenario, effort: Effort) -> Listing:
    runs, rows = min(effort.runs, affordable_runs(design.model, scenario, 0.6)), []
    own, power = design.parameters.threshold, 0.5 if design.settings.in_effect.evaluation == "rms" else 1
    for multiple in _MULTIPLES:
        threshold = own.model_copy(update={"levels": own.levels * multiple**power})
        changed = replace(design, parameters=design.parameters.model_copy(update={"threshold": threshold}))
        figures = measure(changed, scenario, runs, effort.seed).figures
        rows.append(
            (threshold.levels[-1], *(figures[key].value if key in figures else None for key in _FIGURES))
        )
    return Listing(
        title=f"Threshold against detection time, false alarms and missed alarms: {scenario.name}",
        basis="simulated",
        columns=("Threshold", *_FIGURES.values()),
        rows=tuple(rows),
        note=f"{runs} runs for each threshold; the middle one is this design's. Times are means, in samples: "
        "from the first onset to an alarm, and from a fault's end to the first sample without one.",
    )


def _behind_the_sensor(design: Design, scenario: Scenario, effort: Effort) -> Plot:
    """The first output of one healthy run."""
    model = design.model
    scenario = scenario.model_copy(update={"steps": min(scenario.steps, _LONGEST_PLOT)})
    run, k = play(design, scenario, 1, effort.seed, faulty=False), np.arange(scenario.steps)
    assert run.states is not None
    known = ((run.u - model.u0) @ model.D[0]).ravel() + model.y0[0]
    return Plot(
        title="What the filter recovers from the readings",
        basis="simulated",
        x_label="step k",
        y_label=model.outputs[0],
        curves=(
            Curve(label="reading", x=k, y=run.y[0, :, 0]),
            Curve(label="true output", x=k, y=run.states[0] @ model.C[0] + known),
            Curve(
                label="estimate",
                x=k,
                y=run.trace.extras["state_estimate"][0] @ model.C[0] + known,
                style="dashed",
            ),
        ),
        note="One healthy run.",
    )
