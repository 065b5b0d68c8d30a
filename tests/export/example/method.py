"""The Python twin of example.c, so that the framework is tested apart from any real method."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from synth import Design
from synth.arrays import Array, Record
from synth.case.schema import DetectorSettings
from synth.catalogue import parse_case
from synth.contract import Detector, Findings
from synth.network.messages import Evidence
from synth.network.triggers import HoldTrigger
from tests.support import CASES

SETTLE = 12


class Parameters(Record):
    L: Array
    limit: float

    def system(self, model):
        """From [u; y] to the residual."""
        L, C, D = self.L, model.C, model.D
        return model.A - L @ C, np.hstack([model.B - L @ D, L]), -C, np.hstack([-D, np.eye(len(C))])


class Observer:
    def __init__(self, design):
        self.system, self.limit = design.parameters.system(design.model), design.parameters.limit
        self.x, self.y = design.model.x0, np.zeros(len(design.model.outputs))

    def advance(self, received, known):
        A, B, C, D = self.system
        missing, residual = np.isnan(received.y).any(axis=2), np.empty_like(received.y)
        for k, u in enumerate(known.u):
            self.y = self.y if missing[0, k] else received.y[0, k]
            w = np.concatenate([u, self.y])
            residual[0, k], self.x = C @ self.x + D @ w, A @ self.x + B @ w
        statistic = (residual**2).sum(axis=2)
        threshold = np.full_like(statistic, self.limit**2)
        return Findings(Evidence(residual, statistic, threshold, statistic > threshold), suspended=missing)


def detector(design, runs):
    node = HoldTrigger(design.case.tables.trigger, len(design.model.outputs), runs)
    return Detector(node, Observer(design), SETTLE)


def example_design(tables=None, *, L=((0.1, 0), (0, 0.3)), limit=0.5, **settings):
    """A design for a small plant, with some of its case's tables replaced."""
    document = {
        "name": "example",
        "plant": {"A": [[0.8, 0.1], [-0.2, 0.6]], "B": [[0.5], [1]], "C": [[1, 0], [0, 1]]},
        "disturbance": {"B": [[1], [0.5]], "bound": [0.03]},
        "fault": {"D": [[1], [0]]},
        "trigger": {"kind": "relative", "delta": 0.002, "max_interval": 6},
        "scenario": [{"steps": 100, "input": ["1 + 0.4 * sin(0.1 * k)"], "fault": ["2 * (k > 40)"]}],
    } | (tables or {})
    case = parse_case(document, CASES, "example.toml")
    chosen = DetectorSettings(method="example", **settings)
    case = replace(case, tables=case.tables.model_copy(update={"detector": chosen}))
    design = Design(case, Parameters(L=L, limit=limit), {})
    vars(design)["method"] = SimpleNamespace(detector=detector, certain_amplitudes=None)
    return design
