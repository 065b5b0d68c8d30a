"""The textbook plants of the reference folder, and seeded random ones."""

import json

import numpy as np

import synth
from synth.analysis.patterns import Plant
from tests.support import reference_folder


def textbook(name, *, dt=0.1, **tables):
    """The case and what is published about it. Noise inputs are disturbances here."""
    data = json.loads((reference_folder() / "isolation" / f"{name}.json").read_text())
    plant = {"time": "continuous", "A": data["A"], "B": data.get("Bu"), "C": data["C"], "D": data.get("Du")}
    for table, suffix in (("disturbance", "d"), ("disturbance", "w"), ("fault", "f")):
        if f"B{suffix}" in data:
            tables.setdefault(table, {"B": data[f"B{suffix}"], "D": data.get(f"D{suffix}")})
    tables = {key: table for key, table in tables.items() if table}
    return synth.build_case(plant, dt=dt, name=name, **tables), data["expected"]


def sparse_plant(seed):
    """Small whole numbers and many zeros, so that ranks drop and poles and zeros fall at zero frequency."""
    random = np.random.default_rng(seed)
    n, p, disturbances, faults = random.integers((1, 1, 0, 1), (5, 5, 3, 5))

    def entries(*shape):
        return random.integers(-2, 3, shape) * (random.random(shape) < 0.55) * 1.0

    entering = (entries(n + p, count) for count in (disturbances, faults))
    return Plant(entries(n, n), entries(p, n), *entering, continuous=bool(seed % 2))


def rod(states):
    """Heat conduction along a chain."""
    return np.eye(states, k=1) + np.eye(states, k=-1) - 2.1 * np.eye(states)
