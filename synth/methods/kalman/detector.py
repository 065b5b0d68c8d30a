"""Which end of the link runs the test.

If every sample is sent, the remote side does, and takes a lost packet for a missing reading. With
a trigger the node does, because only it sees every sample: testing held values, or only those that
happened to be sent, would not give the stated false-alarm rate.
"""

import numpy as np

from synth.arrays import Floats
from synth.contract import Detector, Findings
from synth.designs import Design
from synth.methods.kalman.extended.filter import ExtendedFilter
from synth.methods.kalman.filter import Filter
from synth.methods.kalman.settings import suspended_samples
from synth.network.messages import Known, Received, Uplink
from synth.network.triggers import HoldTrigger


def _filter(design: Design, runs: int, *, isolate: bool) -> Filter:
    kind = ExtendedFilter if design.case.equations else Filter
    return kind(design.case, design.parameters, runs, isolate=isolate)


class TestingNode:
    """Sends what the trigger asks for, every alarmed sample, and the one that ends an alarm."""

    def __init__(self, design: Design, runs: int) -> None:
        self._filter = _filter(design, runs, isolate=False)
        self._trigger = HoldTrigger(design.case.tables.trigger, len(design.model.outputs), runs)
        self._alarmed = np.zeros((runs, 1), dtype=bool)

    def advance(self, y: Floats, known: Known) -> Uplink:
        evidence = self._filter.advance(y, known).evidence
        alarms = np.concatenate([self._alarmed, evidence.exceeded], axis=1)
        self._alarmed = alarms[:, -1:]
        return Uplink(self._trigger.decide(y, alarms[:, 1:] | alarms[:, :-1]), evidence)


class Estimator:
    """Filters the samples that arrive and names the fault. It also tests, unless the node does."""

    def __init__(self, design: Design, runs: int, *, tests: bool) -> None:
        self._filter, self._tests = _filter(design, runs, isolate=True), tests
        self._wait = suspended_samples(design.case, design.parameters)

    def advance(self, received: Received, known: Known) -> Findings:
        fresh = received.fresh
        y = received.y if fresh.all() else np.where(fresh[..., None], received.y, np.nan)
        found = self._filter.advance(y, known, None if self._tests else received.flag & fresh)
        starting, self._wait = np.arange(known.steps) < self._wait, self._wait - known.steps
        # A node never falls silent during an alarm or at its end, so such a silence is a lost packet.
        suspended = found.blind if self._tests else np.where(received.flag, ~fresh, starting)
        evidence, view = (found.evidence, None) if self._tests else (None, found.evidence.exceeded)
        return Findings(evidence, None, found.isolated, suspended, {"state_estimate": found.prediction}, view)


def detector(design: Design, runs: int) -> Detector:
    trigger = design.case.tables.trigger
    if trigger.kind == "periodic":
        node = HoldTrigger(trigger, len(design.model.outputs), runs)
        return Detector(node, Estimator(design, runs, tests=True))
    return Detector(TestingNode(design, runs), Estimator(design, runs, tests=False), settle=0)
