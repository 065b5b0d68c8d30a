"""Cases for the attack-robust tests, and a plant simulation that shares nothing with the package."""

import json
from functools import cache

import numpy as np

import synth
import verify
from synth.simulation.runs import play
from tests.support import CASES

SETTLED = np.r_[10:50, 60:100]


@cache
def battery(attack=0.0, delta=0.017, **settings):
    changes = {f"detector.{key}": value for key, value in settings.items()}
    trigger = {"trigger.kind": "periodic"} if delta is None else {"trigger.delta": delta}
    case = synth.read_case(CASES / "battery.toml")
    return synth.design(case.replace(changes | trigger | {"channel.attack_probability": attack}))


def played(design, name, runs=1000, **changes):
    scenario = next(each for each in design.case.tables.scenario if each.name == name)
    return play(design, scenario.model_copy(update=changes), runs, seed=1)


def errors(design, name, runs=1000):
    """Of the fault estimate, (runs, steps)."""
    run = played(design, name, runs)
    return run.trace.fault_estimate[..., 0] - run.script.fault[:, 0]


def rmse(design, name, runs=1000):
    return np.sqrt(np.mean(errors(design, name, runs)[:, SETTLED] ** 2))


def random_tables(seed, *, states=4, outputs=4, disturbances=2, faults=1, direct=0, radius=0.9):
    """A plant with feedthrough and noise, of whose disturbances `direct` also enter the outputs."""
    normal = np.random.default_rng(seed).standard_normal
    A, Dd = normal((states, states)), normal((outputs, disturbances))
    Dd[:, direct:] = 0
    tables = {
        "plant": {
            "A": A * radius / np.abs(np.linalg.eigvals(A)).max(),
            "B": normal((states, 2)),
            "C": normal((outputs, states)),
            "D": normal((outputs, 2)),
            "x0": normal(states),
        },
        "noise": {"Q": 0.01, "R": 0.01},
        "fault": {"B": normal((states, faults)), "D": normal((outputs, faults))},
    }
    return tables | ({"disturbance": {"B": normal((states, disturbances)), "D": Dd}} if disturbances else {})


def designed(tables, **settings):
    return synth.design(synth.build_case(**tables, detector={"method": "attack-robust", **settings}))


def document(design):
    return json.loads(json.dumps(design.document()))


def claims(design):
    """By name. Every required one is proved."""
    verification = verify.check(document(design))
    assert verification.verdict == "proved", verification.failures
    return {claim.name: claim for claim in verification.claims}


def simulate(model, steps, *, d=0.0, f=0.0, x0=None, noisy=True, seed=0):
    """(y, u) for a random input. The same seed gives the same noise and input."""
    random, (p, n) = np.random.default_rng(seed), model.C.shape
    covariance = np.block([[model.Q, model.S], [model.S.T, model.R]]) * noisy
    noise = random.multivariate_normal(np.zeros(n + p), covariance, steps)
    u = random.standard_normal((steps, len(model.inputs)))
    d, f = np.broadcast_to(d, (steps, len(model.bound))), np.broadcast_to(f, (steps, len(model.faults)))
    x, y = model.x0 if x0 is None else x0, np.empty((steps, p))
    for k in range(steps):
        y[k] = model.C @ x + model.D @ u[k] + model.Dd @ d[k] + model.Df @ f[k] + noise[k, n:]
        x = model.A @ x + model.B @ u[k] + model.Bd @ d[k] + model.Bf @ f[k] + noise[k, :n]
    return y + model.y0, u
