"""The Kalman test and the sensors' checks as one test. It runs at the end of the link where Kalman's does."""

from dataclasses import replace

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.contract import Detector, Findings
from synth.designs import Design
from synth.methods.cross_check.residuals import Residuals, relations_of
from synth.methods.cross_check.settings import Parameters, settings_of
from synth.methods.cross_check.verdict import Verdicts, rules_of
from synth.methods.kalman.detector import TestingNode
from synth.methods.kalman.detector import detector as kalman_detector
from synth.methods.kalman.filter import Filter, Outcome
from synth.network.messages import Evidence, Known, Received


class CheckedFilter(Filter):
    """Its statistic is the largest of all tests' statistics, each over its own limit."""

    def __init__(self, case: Case, parameters: Parameters, runs: int) -> None:
        super().__init__(case, parameters, runs)
        settings = settings_of(case)
        relations = relations_of(case.model, settings.sensors, settings.ranges)
        self._residuals = Residuals(relations, runs)
        self._verdicts = Verdicts(rules_of(case, relations, parameters.limits), runs)
        self._has_choice = len(case.model.faults) > 1

    def advance(self, y: Floats, known: Known, alarms: Flags | None = None) -> Outcome:
        found = super().advance(y, known, alarms)
        largest, named = self._verdicts.advance(y, self._residuals.advance(y, known.inputs))
        own = found.evidence
        share = np.divide(own.statistic, own.threshold, out=np.zeros_like(largest), where=~found.blind)
        evidence = Evidence(
            own.residual, np.maximum(share, largest), np.ones_like(share), own.exceeded | (largest > 1)
        )
        return replace(found, evidence=evidence, isolated=named if self._has_choice else found.isolated)


class _CheckingNode(TestingNode):
    def __init__(self, design: Design, runs: int) -> None:
        super().__init__(design, runs)
        self._filter = CheckedFilter(design.case, design.parameters, runs)


class _CheckingRemote:
    def __init__(self, design: Design, runs: int) -> None:
        self._filter = CheckedFilter(design.case, design.parameters, runs)

    def advance(self, received: Received, known: Known) -> Findings:
        found = self._filter.advance(np.where(received.fresh[..., None], received.y, np.nan), known)
        return Findings(
            found.evidence, None, found.isolated, found.blind, {"state_estimate": found.prediction}
        )


def detector(design: Design, runs: int) -> Detector:
    """Behind a trigger the remote side sees too few samples for the checks, and is the Kalman detector's."""
    ends = kalman_detector(design, runs)
    if design.case.tables.trigger.kind == "periodic":
        return replace(ends, remote=_CheckingRemote(design, runs))
    return replace(ends, node=_CheckingNode(design, runs))
