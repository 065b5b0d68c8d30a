"""The disturbances that push a test hardest, read off the signs of its impulse response."""

import numpy as np

from synth.arrays import Floats
from synth.case import Model
from synth.case.scenarios import script
from synth.designs import Design
from synth.exhibits import Listing
from synth.methods.moving import pieced
from synth.methods.residuals.envelope import Envelope
from synth.methods.residuals.generator import Generator
from synth.methods.residuals.sums import horizon, impulse_rows
from synth.methods.residuals.window import Window
from synth.monitor import Monitor, Trace
from synth.simulation.trials import backdrops

_LONGEST_PATTERN, _REPEATS, _FEWEST_STEPS = 1000, 3, 300


def row_patterns(model: Model, generator: Generator, envelope: Envelope) -> list[Floats]:
    """For each row of the residual the disturbances, oldest first, after which it is largest."""
    g = generator.fitted(model)
    G, direct = g.entry(model.Bd, model.Dd)
    lags = min(horizon(envelope.decay**4, *g.N.shape), _LONGEST_PATTERN)
    response = np.concatenate([[direct], impulse_rows(g.F, g.N, lags) @ G])
    return list(np.copysign(model.bound, response[::-1]).swapaxes(0, 1))


def relation_patterns(model: Model, envelope: Envelope) -> list[Floats]:
    """The same for each parity relation."""
    responses = (
        np.tensordot(r.on_y.ravel(), Window(model, r.lags).response(model.Bd, model.Dd), 1)
        for r in envelope.relations
    )
    return [np.copysign(model.bound, response[::-1]) for response in responses]


def healthy_outputs(model: Model, u: Floats, d: Floats, x: Floats) -> Floats:
    """The measurements without noise, from inputs, disturbances (runs, steps, ...) and first states."""
    u = u - model.u0
    drive, y = u @ model.B.T + d @ model.Bd.T, u @ model.D.T + d @ model.Dd.T + model.y0
    for k in range(len(u)):
        y[:, k] += x @ model.C.T
        x = x @ model.A.T + drive[:, k]
    return np.asarray(y)


def provoke(design: Design, patterns: list[Floats]) -> list[Trace]:
    """Each pattern, repeated and with either sign, under each scenario's inputs: runs are (2, patterns).

    The patterns are for the disturbances of the `pieced` model.
    """
    model, traces = pieced(design.case), []
    longest = max(len(pattern) for pattern in patterns)
    for scenario in backdrops(design):
        steps = max(_REPEATS * longest, _FEWEST_STEPS)
        # Only the scenario's own length says how long an unstable plant may be left to itself.
        steps = steps if design.parameters.envelope.stable_plant else min(steps, scenario.steps)
        u = script(design.case, scenario, 0, min(steps, scenario.steps)).u
        u = u[np.arange(steps) % len(u)]
        d = np.array([pattern[np.arange(-steps, 0) % len(pattern)] for pattern in patterns])
        y = healthy_outputs(model, u, np.concatenate([d, -d]), model.x0)
        traces.append(Monitor(design, len(y)).advance(y, u))
    return traces


def closest_approach(design: Design, generator: Generator) -> list[Listing]:
    """How much of each threshold the worst disturbances use, for a design that runs its envelope."""
    model, envelope = pieced(design.case), design.parameters.envelope
    if not model.bound.any():
        return []
    traces = provoke(design, row_patterns(model, generator, envelope))
    shares = np.max([(abs(t.residual) / t.extras["envelope"]).max(axis=(0, 1)) for t in traces], axis=0)
    rows = [(f"residual {number}", f"{share:.2%}") for number, share in enumerate(shares, 1)]
    if envelope.relations:
        traces += provoke(design, relation_patterns(model, envelope))
        rows.append(("any test, parity relations included", f"{max(t.statistic.max() for t in traces):.2%}"))
    alarms = sum(int(trace.alarm.sum()) for trace in traces)
    listing = Listing(
        title="Worst-case disturbances",
        basis="simulated",
        columns=("Test", "Largest share of its threshold"),
        rows=tuple(rows),
        note="Each disturbance jumps between its bounds, following the signs of a test's impulse response. "
        + ("It does so within each sample too. " if design.case.moves_between_samples else "")
        + f"These runs raised {alarms or 'no'} alarms. Near 100%, no lower threshold could be safe."
        + (" They have no noise, for which each threshold also leaves room." if model.noisy else ""),
    )
    return [listing]
