"""The Kalman detector's tables for the report."""

import numpy as np

from synth.arrays import Flags
from synth.contract import Effort
from synth.designs import Design
from synth.exhibits import Exhibit, Listing
from synth.methods.evaluation.thresholds import threshold_listing
from synth.methods.kalman.moments import is_constant
from synth.methods.kalman.sensitivity import POWER, fault_episodes, has_closed_form, minimum_amplitudes
from synth.methods.kalman.settings import settings_of
from synth.numerics.modes import spectral_radius
from synth.simulation.runs import play
from synth.simulation.scenarios import affordable_runs, scenarios_of

_MOST_SCENARIOS = 8
_MOST_EPISODES = 5
_MOST_STEPS = 20_000


def exhibits(design: Design, effort: Effort) -> list[Exhibit]:
    shown: list[Exhibit] = [_steady_filter(design)]
    if design.parameters.threshold:
        shown.append(threshold_listing(settings_of(design.case), design.parameters.threshold))
    if has_closed_form(design.case):
        shown.append(_amplitudes(design))
    if effort.runs and (events := _events(design, effort)).rows:
        shown.append(events)
    return shown


def _steady_filter(design: Design) -> Listing:
    model, parameters, watch = design.model, design.parameters, settings_of(design.case).watch
    deviations = np.sqrt(np.diag(parameters.Q))
    pole = spectral_radius(model.A - parameters.L @ model.C)
    gains = (
        "The gains settle to constants, and leave them only after a missing reading or a frozen step."
        if is_constant(design.case)
        else "This is the plant at k = 0 without [uncertainty]; the gains are computed anew at each step."
    )
    if design.case.equations:
        gains = "This is at the operating point. The extended filter linearises the plant anew at each step."
    return Listing(
        title="Steady Kalman filter",
        basis="computed",
        columns=("Output", "Updates the filter", "Tested", "Standard deviation of the innovation"),
        rows=tuple(
            (
                name,
                "no" if name in watch else "yes",
                "yes" if name in watch or not watch else "no",
                float(size),
            )
            for name, size in zip(model.outputs, deviations, strict=True)
        ),
        note=f"Its slowest pole has the magnitude {pole:.4g}. {gains}",
    )


def _amplitudes(design: Design) -> Listing:
    model, found, freeze = design.model, minimum_amplitudes(design), settings_of(design.case).freeze
    names, faults = [*model.faults, *(f"offset of {name}" for name in model.outputs)], len(model.faults)
    columns = {"At the first sample": found.at_once, "At the best sample": found.at_best, "Held": found.held}
    columns |= {"Held, frozen": found.held_frozen} if freeze else {}
    sizes = np.column_stack(list(columns.values()))
    rows = list(zip(names[:faults], sizes[:faults], strict=True))
    # Under a controller an offset also moves the plant, which only a declared fault describes.
    for i, output in enumerate(() if model.control_law else model.outputs):
        declared = ~model.Bf.any(axis=0) & (np.eye(len(model.C))[i] == model.Df.T).all(axis=1)
        rows += [] if declared.any() else [(names[faults + i], sizes[faults + i])]
        if not is_constant(design.case) and found.level[i] > sizes[faults + i, 0]:
            rows.append((f"gain error of {output}", sizes[faults + i] / found.level[i]))
    when = "" if is_constant(design.case) else f" over k = {found.steps.start} to {found.steps.stop - 1}"
    return Listing(
        title="Minimum detectable amplitude",
        basis="computed",
        columns=("Fault", *columns),
        rows=tuple((name, *(float(a) if np.isfinite(a) else "none" for a in row)) for name, row in rows),
        note=f"The constant fault{when} that puts a sample over the threshold with probability {POWER:.0%}. "
        f"Held: each of {len(found.steps)} samples, once the fault's effect has built up. Leave a margin: "
        "the filter absorbs some of a fault at each sample that it takes in."
        + (" Frozen: only until the first sample that is missed, which thaws it." if freeze else ""),
    )


def _events(design: Design, effort: Effort) -> Listing:

    rows = []
    for scenario in scenarios_of(design)[:_MOST_SCENARIOS]:
        if not (scenario.fault or scenario.gain_fault):
            continue
        scenario = scenario.model_copy(update={"steps": min(scenario.steps, _MOST_STEPS)})
        runs = min(effort.runs, affordable_runs(design.model, scenario, 0.2))
        played = play(design, scenario, runs, effort.seed)
        episodes, alarm = fault_episodes(played.script), played.trace.alarm
        ends = [start for start, _ in episodes[1:]] + [scenario.steps]
        for (start, stop), end in list(zip(episodes, ends, strict=False))[:_MOST_EPISODES]:
            during = alarm[:, start:stop]
            found = during.any(axis=1)
            appears = _leading(~during[found]) if found.any() else None
            gone = (stop, _leading(alarm[:, stop:end])) if stop < end else (None, None)
            rows.append((scenario.name, start, appears, *gone, float(during.mean()), runs))
    return Listing(
        title="Appearance and disappearance of each fault",
        basis="simulated",
        columns=(
            "Scenario",
            "Appears at step",
            "Delay",
            "Gone at step",
            "Delay to clear",
            "Samples alarmed",
            "Runs",
        ),
        rows=tuple(rows),
        note="Mean delays in samples, the first over the runs that alarm. Overlapping faults count as one.",
    )


def _leading(flags: Flags) -> float:
    """The mean length of the unbroken stretch with which each row begins."""
    return float(np.logical_and.accumulate(flags, axis=1).sum(axis=1).mean())
