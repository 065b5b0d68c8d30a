"""The IMM's two ends.

With the innovation trigger both run the filter on what the link carries, and the node's verdict is
the alarm. With any other trigger the node only sends, and the remote side tests.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from synth.arrays import Flags, Floats
from synth.contract import Detector, Findings
from synth.designs import Design
from synth.methods.gaussian import scratch
from synth.methods.imm.link import DECIDING, HOLDING, MIRRORED, PERIODIC, Link, Packets, first_doubts
from synth.methods.imm.modes import first_bank, modes_of
from synth.methods.imm.published import PublishedFilter
from synth.methods.imm.signatures import distinct, with_twins_merged
from synth.methods.imm.step import Space, run_filters
from synth.methods.imm.verdict import Output, empty_output, first_memory
from synth.methods.intervals import silence
from synth.methods.start.opening import opening
from synth.network.messages import Evidence, Known, Received, Uplink
from synth.network.triggers import NO_HEARTBEAT, HoldTrigger


class Filter(Protocol):
    def decide(self, y: Floats, known: Known) -> tuple[Flags, Output]:
        """Filter on the node, and choose the samples to send."""
        ...

    def follow(self, received: Received, known: Known) -> Output:
        """Filter on the remote side."""
        ...


class RecommendedFilter:
    def __init__(self, design: Design, runs: int) -> None:
        parameters, trigger, model = (
            with_twins_merged(design.parameters),
            design.case.tables.trigger,
            design.model,
        )
        self._model = model
        self._modes = modes_of(parameters, len(model.states), reset=design.settings.amplitude_reset)
        self._B, self._D = np.pad(parameters.B, ((0, 1), (0, 0))), parameters.D
        role = {"periodic": PERIODIC, "innovation": MIRRORED}.get(trigger.kind, HOLDING)
        box, heartbeat = silence(trigger, parameters.sigma), trigger.max_interval or NO_HEARTBEAT
        self._link = Link(role, box, heartbeat, parameters.threshold)
        self._banks = first_bank(parameters, self._modes, runs, 2)
        self._memory = first_memory(
            runs, design.settings.window, distinct(parameters), first_doubts(design.case)
        )
        modes, first = self._modes, first_bank(parameters, self._modes)
        system = (modes.A, modes.H[0], modes.Q, modes.r)
        self._opening = opening(system, first.x[0], first.P[0], parameters.U0, runs)
        reading, reference, deviation, low, high = np.zeros((5, len(model.outputs)))
        self._space = Space(
            first,
            reading,
            first_bank(parameters, self._modes),
            reference,
            deviation,
            low,
            high,
            scratch(len(self._B), len(low)),
        )

    def decide(self, y: Floats, known: Known) -> tuple[Flags, Output]:
        sent = np.ones(y.shape[:2], dtype=bool)
        return sent, self._run(self._link._replace(role=DECIDING), Packets(y, sent, sent, sent), known)

    def follow(self, received: Received, known: Known) -> Output:
        return self._run(self._link, Packets(received.y, received.fresh, received.gap, received.flag), known)

    def _run(self, link: Link, packets: Packets, known: Known) -> Output:
        out = empty_output(packets.sent.shape, self._model)
        signals = (packets, known.inputs @ self._B.T, known.inputs @ self._D.T)
        run_filters(self._modes, link, *signals, self._banks, self._opening, self._memory, out, self._space)
        return out


def _evidence(out: Output, threshold: float) -> Evidence:
    level = np.broadcast_to(threshold, out.statistic.shape)
    return Evidence(out.residual, out.statistic, level, out.statistic > threshold)


def _findings(out: Output, suspended: Flags, evidence: Evidence | None = None) -> Findings:
    extras = {
        "state_estimate": out.state,
        "mode_probabilities": out.probabilities,
        "dropout_probability": out.dropout,
        "in_step": out.in_step,
    }
    return Findings(evidence, out.fault_estimate, out.isolated, suspended, extras)


class Node:
    def __init__(self, own: Filter, threshold: float) -> None:
        self._filter, self._threshold = own, threshold
        self.latest: Output | None = None

    def advance(self, y: Floats, known: Known) -> Uplink:
        sent, self.latest = self._filter.decide(y, known)
        return Uplink(sent, _evidence(self.latest, self._threshold))


class Mirror:
    """The remote copy of the node's filter, which names the fault and estimates its size."""

    def __init__(self, own: Filter, threshold: float, twin: Node | None) -> None:
        """`twin` is the node at the other end of a clean link, whose results this copy would only repeat."""
        self._filter, self._threshold, self._twin = own, threshold, twin

    def advance(self, received: Received, known: Known) -> Findings:
        out = self._twin.latest if self._twin and self._twin.latest else self._filter.follow(received, known)
        return replace(
            _findings(out, out.learning & ~received.flag), own_view=out.statistic > self._threshold
        )


class RemoteTest:
    def __init__(self, own: Filter, threshold: float) -> None:
        self._filter, self._threshold = own, threshold

    def advance(self, received: Received, known: Known) -> Findings:
        out = self._filter.follow(received, known)
        return _findings(out, out.learning, _evidence(out, self._threshold))


def detector(design: Design, runs: int) -> Detector:
    trigger, channel = design.case.tables.trigger, design.case.tables.channel
    threshold = design.parameters.threshold
    make = PublishedFilter if design.settings.variant == "published" else RecommendedFilter
    if trigger.kind != "innovation":
        settle = None if trigger.kind == "periodic" else 0
        sender = HoldTrigger(trigger, len(design.model.outputs), runs)
        return Detector(sender, RemoteTest(make(design, runs), threshold), settle)
    node = Node(make(design, runs), threshold)
    clean = channel.is_faithful and not trigger.send_inputs
    return Detector(node, Mirror(make(design, runs), threshold, node if clean else None))
