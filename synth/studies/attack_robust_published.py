"""What the report shows of the paper's gain schedule."""

from contextlib import suppress

import numpy as np

from synth.arrays import Floats
from synth.contract import Effort
from synth.designs import Design
from synth.errors import Infeasible
from synth.exhibits import Curve, Exhibit, Listing, Plot
from synth.simulation.runs import play
from synth.simulation.scenarios import scenarios_of

_PARTS = ("first subsystem", "second subsystem", "fault and disturbance")


def exhibits(design: Design, effort: Effort) -> list[Exhibit]:
    return [_bounds(design, effort), _gains(design), _scalars(design)]


def _traces(stack: Floats) -> Floats:
    return np.trace(stack, axis1=1, axis2=2) if stack.size else np.zeros(0)


def _bounds(design: Design, effort: Effort) -> Plot:
    parameters, steps = design.parameters, len(design.parameters.K1)
    curves = [
        Curve(label=f"bound: {part}", x=np.arange(steps + 1), y=traces)
        for name, part in zip(("P1", "P2", "Pf"), _PARTS, strict=True)
        if (traces := _traces(getattr(parameters, name))).size
    ]
    actual = _actual_error(design, effort)
    note = "The bounds are the paper's formulas, and are not proved to hold."
    if diverges := len(design.model.bound) > 0:
        last = np.trace(parameters.Pf[-1])
        note = (
            f"The estimator's bounds diverge, for any tau and rho: Pf has the trace {last:.2g} at "
            f"k = {steps}. No output measures the disturbance's entry of Pf, so it grows at every step, "
            "and P2 inherits that. The gains that minimise these bounds follow a fault slowly, if at all."
        )
    if steps < design.settings.horizon:
        note += f" The schedule ends at k = {steps}, beyond which its numbers would be rounding error."
    return Plot(
        title="The estimator's bounds diverge" if diverges else "The estimator's bounds",
        basis="simulated" if actual else "computed",
        x_label="step k",
        y_label="trace",
        curves=(*curves, *actual),
        log_y=True,
        note=note,
    )


def _actual_error(design: Design, effort: Effort) -> list[Curve]:
    """The mean squared error of the fault estimate, in the last scenario with a fault."""

    for scenario in [each for each in scenarios_of(design) if each.fault and effort.runs][-1:]:
        short = scenario.model_copy(update={"steps": min(scenario.steps, len(design.parameters.K1))})
        with suppress(Infeasible), np.errstate(over="ignore"):
            played = play(design, short, min(effort.runs, 300), effort.seed)
            assert played.trace.fault_estimate is not None
            squares = ((played.trace.fault_estimate - played.script.fault) ** 2).sum(axis=2).mean(axis=0)
            shown = np.flatnonzero((squares > 0) & np.isfinite(squares))
            label = f"actual squared fault error: {scenario.name}"
            return [Curve(label=label, x=shown, y=squares[shown], style="dashed")] if shown.size else []
    return []


def _gains(design: Design) -> Plot:
    parameters, steps = design.parameters, len(design.parameters.K1)
    curves = [
        Curve(label=part, x=np.arange(steps), y=np.linalg.norm(gains.reshape(steps, -1), axis=1))
        for name, part in zip(("K1", "K2", "K3"), _PARTS, strict=True)
        if (gains := getattr(parameters, name)).size
    ]
    note = "The whole schedule is in the parameter files."
    if not parameters.K3.any():
        note += " K3 is zero, and so is the estimate: no fault enters the second outputs directly."
    if design.case.tables.trigger.kind == "send-on-delta":
        note += " As in the paper, the trigger watches the second outputs alone, whatever trigger.omega is."
    return Plot(
        title="Gain schedule",
        basis="proved",
        x_label="step k",
        y_label="Frobenius norm",
        curves=tuple(curves),
        note=note,
    )


def _scalars(design: Design) -> Listing:
    tau, rho = design.parameters.tau.tolist(), design.parameters.rho.tolist()
    rows = [
        (i + 1, tau[0][i], tau[-1][i], *((rho[0][i], rho[-1][i]) if i < 12 else (None, None)))
        for i in range(15)
    ]
    columns = (
        "Number",
        *(f"Weight {name}, {end} step" for name in ("tau", "rho") for end in ("first", "last")),
    )
    return Listing(
        title="Weights of the cross terms in the bounds (Young's scalars)",
        basis="computed",
        columns=columns,
        rows=tuple(rows),
    )
