"""The Tobit detector's two ends: a node that only sends, and the remote filter and test."""

from dataclasses import replace

import numpy as np

from synth.contract import Detector, Findings
from synth.designs import Design
from synth.methods.evaluation.statistics import GLR, prepare
from synth.methods.gaussian import scratch
from synth.methods.intervals import silence
from synth.methods.start.opening import opening
from synth.methods.tobit.sensor import Curve
from synth.methods.tobit.step import Constants, Output, State, run_filter
from synth.network.messages import Evidence, Known, Received
from synth.network.triggers import HoldTrigger


class Remote:
    def __init__(self, design: Design, runs: int) -> None:
        given, trigger, settings = design.parameters, design.case.tables.trigger, design.settings.in_effect
        (p, n), faults = given.C.shape, len(design.model.faults)
        self._B, self._D, self._model = given.B, given.D, design.model
        holding = trigger.kind != "periodic"
        flags, copies = (holding, settings.variant == "published"), runs * (1 + holding)
        matrices = (given.A, given.C, given.Bf, given.Df, given.Q, given.r)
        self._constants = Constants(*matrices, given.threshold.levels, *flags)
        self._curve = Curve(*(getattr(given, name) for name in Curve._fields))
        self._box = silence(trigger, given.sigma)
        self._state = State(
            np.tile(given.x0, (copies, 1)), np.tile(given.P0, (copies, 1, 1)), *np.zeros((3, p))
        )
        self._test = prepare(settings, copies, n, p, faults, given.information_floor)
        self._work, self._steps = scratch(n, p), 0
        system = (given.A, given.C, given.Q, given.r)
        self._opening = opening(system, given.x0, given.P0, given.U0, runs, settings.handed_over)

    def advance(self, received: Received, known: Known) -> Findings:
        (runs, steps, p), (test, sample, candidates) = received.y.shape, self._test
        out = Output(
            residual=np.empty((runs, steps, p)),
            statistic=np.empty((runs, steps)),
            threshold=np.empty((runs, steps)),
            state=np.empty((runs, steps, len(self._model.states))),
            fault_estimate=np.empty((runs, steps, len(self._model.faults))),
            isolated=np.empty((runs, steps), dtype=np.int64),
            suspended=np.empty((runs, steps), dtype=bool),
        )
        block = (
            self._steps,
            received.y,
            received.fresh,
            received.gap,
            known.inputs @ self._B.T,
            known.inputs @ self._D.T,
        )
        run_filter(
            self._constants,
            self._curve,
            self._box,
            *block,
            self._state,
            self._opening,
            test,
            sample,
            candidates,
            out,
            self._work,
        )
        self._steps += steps
        evidence = Evidence(out.residual, out.statistic, out.threshold, out.statistic > out.threshold)
        found = Findings(evidence, suspended=out.suspended, extras={"state_estimate": out.state})
        if test.kind == GLR:
            return replace(found, fault_estimate=out.fault_estimate, isolated=out.isolated)
        return found


def detector(design: Design, runs: int) -> Detector:
    trigger = design.case.tables.trigger
    node = HoldTrigger(trigger, len(design.model.outputs), runs)
    return Detector(node, Remote(design, runs), settle=None if trigger.kind == "periodic" else 0)
