"""Random plants, and a simulation and an envelope that share nothing with the code under test."""

from functools import cache

import numpy as np

import synth
from synth import build_case, read_case
from synth.methods.residuals.typical import input_peaks
from synth.monitor import Monitor
from tests.support import CASES
from verify.methods.envelope import check_envelope
from verify.reading import Part

TRIGGERS = ("relative", "send-on-delta", "periodic")


@cache
def vehicle(**changes):
    """The vehicle's design, with keys such as trigger__delta set anew."""
    case = read_case(CASES / "vehicle.toml")
    return synth.design(case.replace({key.replace("__", "."): value for key, value in changes.items()}))


@cache
def two_speeds():
    """The state that is unknown at the start is the fast one. The other lasts for thousands of steps."""
    case = build_case(
        {"A": [[0.8, 0], [0, 0.9995]], "C": [[1, 1]], "x0_bound": [1, 0.01]},
        disturbance={"B": [[1, 0], [0, 0]], "D": [[0, 1]], "bound": 0.01},
        fault={"B": [[1], [0]]},
        detector={"method": "diagnostic-observer", "start": "known"},
    )
    return synth.design(case)


def random_case(seed, method="diagnostic-observer", radius=None, **detector):
    """Any small shape. Every third plant is in wild units, and every other starts off its x0."""
    random = np.random.default_rng(seed)
    n, m, p, d = random.integers([1, 0, 1, 1], [6, 3, 4, 4])
    p = p + (method == "residual-bank")
    x, y, u = (10 ** (random.uniform(-3, 3, (size, 1)) * (seed % 3 == 0)) for size in (n, p, m))
    A = random.standard_normal((n, n))
    A *= (radius or random.choice([0.3, 0.7, 0.9, 0.98])) / np.abs(np.linalg.eigvals(A)).max()

    def entry(columns, feedthrough=1.0):
        return {
            "B": x * random.standard_normal((n, columns)),
            "D": y * random.standard_normal((p, columns)) * feedthrough,
        }

    plant = {"A": x * A / x.T, "C": y * random.standard_normal((p, n)) / x.T}
    if m:
        plant |= {name: matrix / u.T for name, matrix in entry(m).items()}
    if seed % 2:
        plant |= {"x0": x[:, 0] * random.standard_normal(n), "x0_bound": x[:, 0] * random.random(n)}
        plant |= {"y0": 10 * y[:, 0]} | ({"u0": u[:, 0]} if m else {})
    trigger = {"kind": random.choice(TRIGGERS, p=[0.5, 0.3, 0.2]).item()}
    if trigger["kind"] != "periodic":
        root = random.standard_normal((p, p))
        trigger["omega"] = (root @ root.T + 0.1 * np.eye(p)) / (y * y.T)
        levels = [0, 0.001, 0.01, 0.1, 0.6] if trigger["kind"] == "relative" else [0.01, 0.3, 3]
        trigger["delta"] = random.choice(levels).item()
        trigger |= {"max_interval": int(random.integers(2, 9))} if random.random() < 0.7 else {}
    wave = [f"{plant.get('u0', 0 * u[:, 0])[i]} + {u[i, 0]} * sin({0.1 + i} * k)" for i in range(m)]
    return build_case(
        plant,
        disturbance=entry(d, random.choice([0, 0.1, 1])) | {"bound": 0.1 * random.random(d) + 0.01},
        fault=entry(int(random.integers(1, 3))),
        trigger=trigger,
        detector={"method": method, **detector},
        scenario=[{"steps": 150} | ({"input": wave} if m else {})],
    )


def generator_of(design):
    return getattr(design.parameters, "observer", None) or design.parameters.generator


def outputs(model, u, d, x0=None, f=None):
    """The measurements of several runs, which share their inputs and faults."""
    runs, steps, _ = d.shape
    x, y = np.tile(model.x0, (runs, 1)) if x0 is None else x0, np.empty((runs, steps, len(model.C)))
    f = np.zeros((steps, len(model.faults))) if f is None else f
    for k in range(steps):
        v = u[k] - model.u0
        y[:, k] = x @ model.C.T + model.D @ v + d[:, k] @ model.Dd.T + model.Df @ f[k] + model.y0
        x = x @ model.A.T + model.B @ v + d[:, k] @ model.Bd.T + model.Bf @ f[k]
    return y


def watch(design, y, u):
    return Monitor(design, len(y)).advance(y, u)


def impulse(design, B, D, steps):
    """(steps, rows, columns): the residual after a pulse that enters the plant through B and D."""
    model, g = design.model, generator_of(design).fitted(design.model)
    x, z, response = 0 * B, np.zeros((len(g.F), B.shape[1])), []
    for k in range(steps):
        y = model.C @ x + D * (k == 0)
        response.append(g.V @ y - g.N @ z)
        x, z = model.A @ x + B * (k == 0), g.F @ z + g.L @ y
    return np.array(response)


def hostile_runs(design, random, steps=150, scale=1.0):
    """Measurements and inputs of a healthy plant, from corners of the initial box.

    The disturbances follow the signs of each row's impulse response up to various steps, or jump between
    random corners. The inputs jump, rest and swing, `scale` times as far as in the scenario.
    """
    model = design.model
    signs = np.sign(impulse(design, model.Bd, model.Dd, steps)).swapaxes(0, 1)
    aimed = [
        sign * np.roll(row[::-1], -shift, axis=0)
        for row in signs
        for sign in (1, -1)
        for shift in range(0, steps, 7)
    ]
    d = np.concatenate([aimed, random.choice([-1, 1], (20, steps, len(model.bound)))]) * model.bound
    held = np.repeat(
        random.uniform(-1, 1, (steps, len(model.inputs))), random.integers(1, 15, steps), axis=0
    )[:steps]
    u = model.u0 + scale * held * input_peaks(design.case)
    x0 = model.x0 + model.x0_bound * random.choice([-1, 1], (len(d), len(model.x0)))
    return outputs(model, u, d, x0), u


def envelope_verdict(design, envelope=None):
    """The checker's verdict on a design's envelope, or on another for the same generator."""
    records = (generator_of(design), envelope or design.parameters.envelope)
    return check_envelope(design.document(), *(Part(record.model_dump(mode="json")) for record in records))
