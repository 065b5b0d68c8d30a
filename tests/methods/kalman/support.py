"""Small Kalman cases, and a textbook filter to hold the detector against."""

from pathlib import Path

import numpy as np

import synth
from synth.case.case import with_keys
from synth.case.schema import Scenario
from synth.catalogue import parse_case
from synth.simulation.runs import play

PLAIN = {
    "plant": {"A": [[0.9, 0.2], [-0.1, 0.8]], "B": [[0.1], [0.5]], "C": [[1, 0], [0.3, 1]]},
    "noise": {"Q": [0.02, 0.01], "R": [[0.04, 0.01], [0.01, 0.09]]},
    "fault": {
        "names": ["sensor_1", "sensor_2", "actuator"],
        "B": [[0, 0, 0.1], [0, 0, 0.5]],
        "D": [[1, 0, 0], [0, 1, 0]],
    },
    "detector": {"method": "kalman"},
}
KNOWN = {"detector.start": "known"}


def design(changes=None, base=PLAIN):
    return synth.design(parse_case(with_keys(base, changes or {}), Path(), "case.toml"))


def simulate(made, runs, steps, **scenario):
    return play(made, Scenario(steps=steps, **scenario), runs, 7)


UNSTABLE = {
    "plant": {"A": [[1.1, 0.1], [0, 0.9]], "B": [[0], [1]], "C": np.eye(2)},
    "noise": {"Q": 0.01, "R": 0.01},
    "fault": {"D": np.eye(2)},
    "detector": {"method": "kalman", "threshold": 30},
}


def stabilised_log(steps):
    """(y, u) of UNSTABLE under a feedback that the case does not know."""
    random, x, y, u = np.random.default_rng(0), np.zeros(2), np.empty((steps, 2)), np.empty((steps, 1))
    for k in range(steps):
        y[k], u[k] = x + 0.1 * random.standard_normal(2), -x @ [4, 1.1]
        x = UNSTABLE["plant"]["A"] @ x + u[k] * [0, 1] + 0.1 * random.standard_normal(2)
    return y, u


def random_plant(seed):
    """Up to four states, inputs or none, singular Q, and a disturbance that correlates w and v."""
    random = np.random.default_rng(seed)
    n, p, m = random.integers(1, 5), random.integers(1, 4), random.integers(0, 3)
    A, w, v = (random.standard_normal(shape) for shape in ((n, n), (n, 1), (p, p)))
    A *= random.uniform(0.5, 1.1) / np.abs(np.linalg.eigvals(A)).max()
    inputs = {"B": random.standard_normal((n, m)), "D": random.standard_normal((p, m))} if m else {}
    return {
        "plant": {"A": A, "C": random.standard_normal((p, n)), "x0": random.standard_normal(n), **inputs},
        "noise": {"Q": w @ w.T, "R": v @ v.T + 0.1 * np.eye(p), **({"P0": 3.0} if seed % 2 else {})},
        "disturbance": {
            "B": random.standard_normal((n, 1)),
            "D": random.standard_normal((p, 1)),
            "bound": 0.5,
        },
        "fault": {"D": np.eye(p)},
        "detector": {"method": "kalman"},
    }


def textbook(made, y, u, watched=(), freeze=False):
    """r' S^-1 r of the readings present; with some watched, what those add to it."""
    model, x, P = made.model, made.model.x0, made.parameters.P0
    A, C, Bd, Dd = model.A, model.C, model.Bd * model.bound, model.Dd * model.bound
    Q, R, S = model.Q + Bd @ Bd.T, model.R + Dd @ Dd.T, model.S + Bd @ Dd.T
    statistics = []
    for reading, known in zip(y, u, strict=True):
        r, innovation, present = reading - C @ x - model.D @ known, C @ P @ C.T + R, ~np.isnan(reading)
        used = present & ~np.isin(np.arange(len(C)), watched)
        whole, part = (r[i] @ np.linalg.solve(innovation[np.ix_(i, i)], r[i]) for i in (present, used))
        statistics.append(whole - part if watched else whole)
        if freeze and whole > made.settings.threshold:
            used, P = np.zeros_like(used), P * max(np.abs(np.linalg.eigvals(A)).max(), 1) ** 2
        cross = (A @ P @ C.T + S)[:, used]
        L = cross @ np.linalg.inv(innovation[np.ix_(used, used)])
        x, P = A @ x + model.B @ known + L @ r[used], A @ P @ A.T + Q - L @ cross.T
    return np.array(statistics)
