"""The observer's frequency responses, and the trade-off that it strikes."""

import numpy as np

from synth.arrays import Floats
from synth.contract import Effort
from synth.designs import Design
from synth.exhibits import Curve, Exhibit, Listing, Plot
from synth.methods.diagnostic_observer.unknowns import Unknowns
from synth.methods.residuals import Generator
from synth.numerics.norms import System, largest_gains, peak_gain
from synth.studies.observer_thresholds import threshold_exhibits


def exhibits(design: Design, effort: Effort) -> list[Exhibit]:
    return [_gains(design), _responses(design), *threshold_exhibits(design, effort)]


def to_residual(observer: Generator, B: Floats, D: Floats) -> System:
    """(11): from a signal that enters the plant through B and D to r."""
    to_error, direct = observer.entry(B, D)
    return System(observer.F, to_error, observer.folded().N, direct)


def trade_off(design: Design) -> float | None:
    """The index J of (13): the gain from disturbances over that from faults. None where one is lacking."""
    model, unknowns, observer = design.model, Unknowns(design.case), design.parameters.observer

    def gain(B: Floats, D: Floats, plant_gain: float) -> float:
        error = unknowns.error_entry(plant_gain)
        return peak_gain(to_residual(observer, np.pad(B, ((0, 0), (0, len(D)))), np.hstack([D, error])))[0]

    if design.parameters.gamma_d is None:
        return None
    gamma_f = peak_gain(System(model.A, model.Bf, model.C, model.Df))[0]
    if not gamma_f:
        return None
    return gain(unknowns.plant.B, unknowns.plant.D, design.parameters.gamma_d) / gain(
        model.Bf, model.Df, gamma_f
    )


def _gains(design: Design) -> Listing:
    parameters = design.parameters
    return Listing(
        title="How strongly disturbances and inputs reach the residual",
        basis="computed",
        columns=("Quantity", "Value", "Symbol"),
        rows=(
            ("Peak gain from the disturbances to the outputs", parameters.gamma_d, "gamma_d"),
            ("Energy gain from the disturbances to the residual", parameters.gamma1, "gamma1"),
            ("Energy gain from the inputs to the residual, through the trigger", parameters.gamma2, "gamma2"),
            ("The residual's peak gain from disturbances over that from faults", trade_off(design), "J"),
        ),
        note=_about_gains(design) + " The claims say what is proved of the gammas.",
    )


def _about_gains(design: Design) -> str:
    if design.parameters.gamma_d is None:
        return "The plant is not stable, so these gains are unbounded. The envelope needs none of them."
    if "sources" in design.certificates["riccati"]:
        return "The gain was chosen for the stated sizes of the faults, and not for the least J."
    return "A smaller J is better, and no other gain or post-filter makes it smaller."


def _responses(design: Design) -> Plot:
    model, plant, observer = design.model, Unknowns(design.case).plant, design.parameters.observer
    p, n = model.C.shape
    B, D = np.hstack([model.Bf, plant.B, np.zeros((n, p))]), np.hstack([model.Df, plant.D, np.eye(p)])
    system, faults = to_residual(observer, B, D), len(model.faults)
    telling = system.telling_angles()[1:]
    angles = np.union1d(telling, np.geomspace(telling[0], np.pi, 200))
    hertz, response = angles / (2 * np.pi * model.dt), system.response(angles)
    curves = [
        Curve(label=f"fault {name}", x=hertz, y=largest_gains(response[..., [i]]))
        for i, name in enumerate(model.faults)
    ]
    others = {"disturbances and noise" if model.noisy else "disturbances": response[..., faults:-p]}
    if design.case.tables.trigger.kind != "periodic":
        others["transmission error"] = response[..., -p:]
    curves += [
        Curve(label=label, x=hertz, y=largest_gains(part), style="dashed")
        for label, part in others.items()
        if part.any()
    ]
    return Plot(
        title="Frequency responses of the residual",
        basis="computed",
        x_label="frequency (Hz)",
        y_label="largest gain",
        curves=tuple(curves),
        log_x=True,
        log_y=True,
        note="Each gain is for one unit of its own signal.",
    )
