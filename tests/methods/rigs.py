"""Healthy and faulty plants for the statistical methods, simulated with nothing of the product's."""

import numpy as np

import synth
from synth.monitor import Monitor

# Each has the tables of a case but for [detector].
PLANTS = {
    "two sensors": {
        "plant": {"A": [[0.9, 0.2], [-0.1, 0.8]], "B": [[0.1], [0.5]], "C": [[1, 0], [0, 1]]},
        "noise": {"Q": [0.02, 0.01], "R": [0.04, 0.09]},
        "fault": {"D": [[1], [0]]},
    },
    "hidden speed": {
        "plant": {"A": [[0.99, 0.1], [0, 0.9]], "B": [[0], [0.1]], "C": [[1, 0]]},
        "noise": {"Q": [1e-4, 1e-3], "R": [0.04]},
        "fault": {"B": [[0], [0.1]]},
    },
    "slow": {
        "plant": {"A": [[0.999]], "B": [[0.001]], "C": [[1]]},
        "noise": {"Q": [1e-4], "R": [0.04]},
        "fault": {"D": [[1]]},
    },
}


def designed(tables, **detector):
    others = {key: table for key, table in tables.items() if key != "plant"}
    return synth.design(synth.build_case(tables["plant"], **others, detector=detector))


def readings(tables, runs, steps, *, spread=0.0, u=0.0, fault=0.0, gain=1.0, seed=0):
    """(runs, steps, outputs), from states that start evenly within `spread`. The fault is one per step."""
    random = np.random.default_rng(seed)
    A, B, C = (np.array(tables["plant"][key], dtype=float) for key in "ABC")
    q, r = (np.sqrt(tables["noise"][key]) for key in "QR")
    Bf, Df = (np.ravel(tables["fault"].get(key, 0)) for key in "BD")
    errors = tables.get("uncertainty", {})
    x, y = random.uniform(-spread, spread, (runs, len(A))), np.empty((runs, steps, len(C)))

    def times(M, key):
        wrong = np.sqrt(errors[key]).reshape(M.shape) if key in errors else None
        extra = 0 if wrong is None else (wrong * random.standard_normal((runs, *M.shape)) * x[:, None]).sum(2)
        return x @ M.T + extra

    for k, f in enumerate(np.broadcast_to(fault, steps)):
        y[:, k] = gain * times(C, "C") + Df * f + r * random.standard_normal((runs, len(C)))
        x = times(A, "A") + B[:, 0] * u + Bf * f + q * random.standard_normal(x.shape)
    return y


def watched(design, y, u=0.0):
    return Monitor(design, len(y)).advance(y, np.full((y.shape[1], len(design.model.inputs)), float(u)))
