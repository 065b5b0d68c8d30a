"""The two thresholds side by side: what each promises, and what each does on the same runs."""

from dataclasses import replace

import numpy as np

from synth.contract import Effort
from synth.designs import Design
from synth.exhibits import Curve, Exhibit, Listing, Plot
from synth.methods.diagnostic_observer.detector import promise, window_level
from synth.methods.moving import pieced
from synth.methods.residuals.amplitudes import relation_amplitudes
from synth.simulation.runs import play
from synth.simulation.scenarios import affordable_runs, plain_amplitudes
from synth.simulation.trials import backdrops
from synth.studies.sensitivity import sensitivity
from synth.studies.worst_case import closest_approach, provoke, row_patterns

_LONGEST_RUN = 2000
_ENVELOPE, _WINDOW = "Envelope at each sample", "The paper's bound on a window"


def threshold_exhibits(design: Design, effort: Effort) -> list[Exhibit]:
    enveloped = _with_threshold(design, "envelope")
    certified = design.parameters.gamma1 is not None and design.parameters.gamma2 is not None
    windowed = _with_threshold(design, "lmi") if certified else None
    exhibits: list[Exhibit] = [_promises(design, enveloped, windowed)]
    if effort.runs:
        if windowed:
            exhibits += [_trials(enveloped, windowed, effort), _one_run(enveloped, windowed, effort)]
        exhibits += closest_approach(enveloped, design.parameters.observer)
    return [*exhibits, *_relations(enveloped)]


def _with_threshold(design: Design, threshold: str) -> Design:
    settings = design.settings.model_copy(update={"threshold": threshold, "variant": "recommended"})
    tables = design.case.tables.model_copy(update={"detector": settings})
    return replace(design, case=replace(design.case, tables=tables))


def _headings(design: Design) -> tuple[str, str, str]:
    in_use, windowed = " (in use)", design.settings.windowed
    return "", _ENVELOPE + in_use * (not windowed), _WINDOW + in_use * windowed


def _promises(design: Design, enveloped: Design, windowed: "Design | None") -> Listing:
    settings, parameters = design.settings, design.parameters
    levels = ", ".join(f"{level:.4g}" for level in parameters.envelope.level)
    formula = "no certificate for the gammas was found"
    if windowed:
        formula = f"{window_level(windowed):.4g} + {parameters.gamma2:.4g} times the input's RMS"
    safe = f"at most {settings.false_alarm_rate:g} per sample" if design.model.noisy else "none"
    relations = len(parameters.envelope.relations)
    promised = promise(enveloped)
    certain = ", ".join(
        f"{name}: {size:.3g}" if np.isfinite(size) else f"{name}: none"
        for name, size in zip(design.model.faults, promised.sizes, strict=True)
    )
    return Listing(
        title="The two thresholds",
        basis="computed",
        columns=_headings(design),
        rows=(
            (
                "Tests",
                "each row of the residual at each sample"
                + (f", and {relations} parity relations" if relations else ""),
                f"the residual's RMS over {settings.window} samples",
            ),
            ("Threshold", f"{levels}, plus the most that unsent samples can add", formula),
            (
                "Promises",
                f"false alarms: {safe}, for any input and any disturbance within its bounds",
                "the residual's energy from step 0, for disturbances alone or for inputs alone",
            ),
            (
                "Does not promise",
                "anything for a plant that differs from its model",
                "that a healthy window stays below it; nor does it cover x0_bound",
            ),
            ("Certain to find", f"{certain}, {promised.holds}", "nothing"),
        ),
        note='The claims prove the threshold in use. detector.threshold is "envelope" or "lmi".',
    )


def _trials(enveloped: Design, windowed: Design, effort: Effort) -> Listing:
    model, both, parameters = enveloped.model, (enveloped, windowed), enveloped.parameters
    rows: list[tuple[str | float, ...]] = []
    for scenario in backdrops(enveloped):
        guess = float(plain_amplitudes(enveloped)[0]) if model.faults else 0.0
        if guess:
            found = (
                sensitivity(each, scenario, 0, guess, effort.seed, effort.runs).smallest for each in both
            )
            label = f"{scenario.name}: least {model.faults[0]} found in 95% of runs"
            rows.append((label, *(size or "none found" for size in found)))
        corners = scenario.model_copy(
            update={"disturbance": ("extreme",), "steps": min(scenario.steps, _LONGEST_RUN)}
        )
        runs = min(effort.runs, affordable_runs(model, corners, 0.2))
        traces = [play(each, corners, runs, effort.seed, faulty=False).trace for each in both]
        label = f"{scenario.name}: healthy runs that alarm, of {runs}" + ", at the bounds" * bool(
            model.bound.any()
        )
        rows.append((label, *(int(trace.alarm.any(axis=1).sum()) for trace in traces)))
    if model.bound.any():
        patterns = row_patterns(pieced(enveloped.case), parameters.observer, parameters.envelope)
        shares = (
            max(_share(t.statistic, t.threshold).max() for t in provoke(each, patterns)) for each in both
        )
        rows.append(
            (
                "share of the threshold used by the envelope's worst-case disturbances",
                *(f"{s:.1%}" for s in shares),
            )
        )
    return Listing(
        title="The two thresholds on the same runs",
        basis="simulated",
        columns=("", _ENVELOPE, _WINDOW),
        rows=tuple(rows),
    )


def _share(statistic: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    return np.asarray(statistic / np.maximum(threshold, 1e-100))


def _one_run(enveloped: Design, windowed: Design, effort: Effort) -> Plot:
    scenario = backdrops(enveloped)[-1]
    scenario = scenario.model_copy(update={"steps": min(scenario.steps, _LONGEST_RUN)})
    k, curves = np.arange(scenario.steps), []
    for label, design in ((_ENVELOPE, enveloped), (_WINDOW, windowed)):
        played = play(design, scenario, 1, effort.seed)
        curves.append(Curve(label=label, x=k, y=_share(played.trace.statistic[0], played.trace.threshold[0])))
    curves.append(Curve(label="alarm above", x=k, y=np.ones(len(k)), style="dashed"))
    if played.script.faulty.any():
        curves.insert(0, Curve(label="fault present", x=k, y=played.script.faulty, style="band"))
    return Plot(
        title=f"{scenario.name}: the two thresholds, one run",
        basis="simulated",
        x_label="step k",
        y_label="statistic over threshold",
        curves=tuple(curves),
        log_y=True,
    )


def _relations(design: Design) -> list[Listing]:
    envelope = design.parameters.envelope
    if not envelope.relations:
        return []
    each = relation_amplitudes(design.case, design.parameters.observer, envelope)
    rows = []
    for lags in dict.fromkeys(relation.lags for relation in envelope.relations):
        sizes = each[[relation.lags == lags for relation in envelope.relations]]
        best = (float(size) if np.isfinite(size) else "none" for size in sizes.min(axis=0))
        rows.append((", ".join(f"k - {lag}" if lag else "k" for lag in lags), len(sizes), *best))
    listing = Listing(
        title="Parity relations between packets",
        basis="computed",
        columns=("Packets at", "Relations", *design.model.faults),
        rows=tuple(rows),
        note="The constant fault that is certain to be found as soon as packets come with this spacing, "
        "for those inputs. A packet is exact, so the trigger's level does not matter here.",
    )
    return [listing]
