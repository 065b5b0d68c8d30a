"""A design at work: node, link, remote side and alarm logic, one block of steps after another."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.contract import Findings, Remote
from synth.designs import Design
from synth.network.alarm import AlarmLogic, Reason, Reasons
from synth.network.blocks import Hold, Lag, during, joined, spans
from synth.network.by_exception import Reporter, reports_by_exception, tested
from synth.network.channel import Channel
from synth.network.messages import Evidence, Known, Received, Uplink
from synth.network.turns import Turns


@dataclass(frozen=True)
class Trace:
    """What a detector did, one row per step. In a batch, the runs are a further, first axis."""

    alarm: Flags
    sent: Flags
    residual: Floats
    statistic: Floats
    threshold: Floats
    fault_estimate: Floats | None
    """None where the method does not estimate."""
    isolated: Integers
    """Index of the fault, or -1."""
    suspended: Flags
    """No promise holds and the alarm stays as it was: after lost packets or readings, or at start-up."""
    extras: Mapping[str, Any]
    isolates: bool
    """Whether the method tells faults apart at all."""
    reason: Reasons | None = None
    """Why each sample is suspended, as a `synth.network.alarm.Reason`."""

    @property
    def ambiguous(self) -> Flags:
        """An alarm that names no fault."""
        return self.alarm & (self.isolated < 0)

    def of_run(self, run: int) -> "Trace":
        parts: dict[str, Any] = {part.name: getattr(self, part.name) for part in fields(self)}
        isolates = parts.pop("isolates")
        extras = {name: values[run] for name, values in parts.pop("extras").items()}
        picked: dict[str, Any] = {
            name: None if values is None else values[run] for name, values in parts.items()
        }
        return Trace(**picked, extras=extras, isolates=isolates)


def is_blunted_by_loss(design: Design) -> bool:
    """A guaranteed threshold makes room for whatever a lost packet may have said."""
    return design.method.certain_amplitudes is not None and not reports_by_exception(design.case)


class Monitor:
    """Plays a design from step 0. With `random`, the link does all that the case's [channel] says."""

    def __init__(
        self,
        design: Design,
        runs: int = 1,
        random: np.random.Generator | None = None,
        *,
        lossy: bool = False,
    ) -> None:
        """`lossy` guards against lost packets even if the case's channel has none, as a real link needs."""
        self._design, self._runs, self._start = design, runs, 0
        case, link = design.case, design.case.tables.channel
        self._interval, self._latency = (link.restart_interval, link.latency) if random else (None, 0)
        lossy = lossy or bool(random and (link.loses_packets or link.restart_interval))
        # Each gap then restarts the method in its own run, which a batch cannot do.
        alone = runs > 1 and random and link.loses_packets and case.tables.trigger.send_inputs
        self._each = [Monitor(design, 1, random) for _ in range(runs)] if alone else []
        self._channel = Channel(case, runs, random)
        self._node: _AlarmNode | None = None
        self._turns = Turns(case, runs) if case.tables.plant.period else None
        if reports_by_exception(case):
            self._node = _AlarmNode(design, runs)
            self._remote = _RemoteSide(design, runs, _Relay(), None, lossy=lossy)
        else:
            detector = design.method.detector(design, runs)
            self._sender = detector.node
            self._remote = _RemoteSide(design, runs, detector.remote, detector.settle, lossy=lossy)
        self._told = {"suspended": Hold(True), "named": Hold(-1), "u": Hold(np.nan)}
        firsts = {"alarm": 0, "suspended": 1, "reason": Reason.STARTING, "isolated": -1}
        firsts |= {"statistic": 0, "threshold": 1}
        self._lags = {name: Lag(self._latency, first) for name, first in firsts.items() if self._latency}

    def advance(self, y: Floats, u: Floats, signals: Mapping[str, Floats] | None = None) -> Trace:
        """The next block, from measurements (runs, steps, outputs) and inputs shaped as `Known.u`."""
        if self._each:
            inputs = np.broadcast_to(u, (len(y), *u.shape[-2:]))
            alone = zip(self._each, y, inputs, strict=True)
            return joined([monitor.advance(own[None], given, signals) for monitor, own, given in alone], 0)
        known, y0 = self._known(u, signals), self._design.model.y0
        y = np.ascontiguousarray(y - y0 if y0.any() else y)
        trace = self._with_restarts(y, known, self._interval) if self._interval else self._play(y, known)
        late: dict[str, Any] = {name: lag.advance(getattr(trace, name)) for name, lag in self._lags.items()}
        return replace(trace, **late) if late else trace

    def receive(
        self,
        received: Received,
        u: Floats,
        signals: Mapping[str, Floats] | None = None,
        doubt: Reason = Reason.WATCHING,
    ) -> Trace:
        """The next block on the remote side alone, from a real node's packets. A `doubt` suspends it all."""
        return self._remote.advance(received, self._known(u, signals), received.fresh, None, doubt)

    def rejoin(self, step: int, *, unproven: bool = False) -> None:
        """Start the remote side's method afresh at this step, and keep the alarm.

        If `unproven`, the inputs may be another sample's, and a test that uses them must first come to rest.
        """
        self._start = step
        self._remote.restart(unproven=unproven)

    def send(self, y: Floats, known: Known) -> tuple[Floats, Uplink]:
        """The node alone, in deviations: what its packets would carry, and its decisions."""
        if not self._turns:
            return y, self._sender.advance(y, known)
        (y, afresh), pieces = self._turns.count(y), []
        for span in spans(afresh):
            if afresh[span][:1].any():
                self._sender = self._design.method.detector(self._design, self._runs).node
            pieces.append(self._sender.advance(np.ascontiguousarray(y[:, span]), known.during(span)))
        return y, joined(pieces, 1)

    def _known(self, u: Floats, signals: Mapping[str, Floats] | None) -> Known:
        known = Known(self._start, np.ascontiguousarray(u - self._design.model.u0), signals or {})
        self._start += known.steps
        return known

    def _with_restarts(self, y: Floats, known: Known, interval: int) -> Trace:
        pieces = []
        for span in spans((known.start + np.arange(known.steps)) % interval == 0):
            turn, since = divmod(known.start + span.start, interval)
            if turn and not since:
                self._restart(node=turn % 2 == 1)
            pieces.append(self._play(np.ascontiguousarray(y[:, span]), known.during(span)))
        return joined(pieces, 1)

    def _restart(self, *, node: bool) -> None:
        self._channel.restart(node=node)
        if node and self._turns:
            self._turns = Turns(self._design.case, self._runs)
        if node and self._node:
            self._node = _AlarmNode(self._design, self._runs, resumed=True)
        elif node:
            self._sender = self._design.method.detector(self._design, self._runs).node
        else:
            self._remote.logic.await_packet()
        # To a test on the remote side, a restart of the node is only a gap, if no latency blurs its length.
        if not node or self._latency or not self._remote.tests:
            self._remote.restart()

    def _play(self, y: Floats, known: Known) -> Trace:
        told: dict[str, Any]
        if self._node:
            own = self._node.advance(y, known)
            verdict = Evidence(own.residual, own.statistic, own.threshold, own.alarm)
            uplink, told = Uplink(own.sent, verdict), {"suspended": own.suspended, "named": own.isolated}
        else:
            own, (y, uplink) = None, self.send(y, known)
            told = {"u": known.inputs} if self._design.case.tables.trigger.send_inputs else {}
        received = self._channel.carry(y, uplink, known.start)
        held = {name: self._told[name].advance(values, received.fresh) for name, values in told.items()}
        trace = self._remote.advance(replace(received, **held), known, uplink.sent, uplink.evidence)
        if own is None:
            return trace
        return replace(trace, fault_estimate=own.fault_estimate, extras=own.extras, isolates=own.isolates)


class _AlarmNode:
    """The whole detector on the node. `sent` in its trace is what it reports."""

    def __init__(self, design: Design, runs: int, *, resumed: bool = False) -> None:
        self._monitor = Monitor(tested(design), runs)
        self._reporter = Reporter(design.case.tables.trigger, runs)
        if resumed:
            self._monitor.rejoin(0)

    def advance(self, y: Floats, known: Known) -> Trace:
        trace = self._monitor._play(y, known)
        return replace(trace, sent=self._reporter.decide(trace.alarm, trace.suspended))


class _Relay:
    """The far end of such a node."""

    def advance(self, received: Received, known: Known) -> Findings:
        # A node never falls silent during an alarm or at its end, so such a silence is a lost packet.
        return Findings(isolated=received.named, suspended=received.flag & ~received.fresh)


class _RemoteSide:
    """A method's remote end, started afresh whenever its state has gone wrong, and the alarm after it."""

    def __init__(self, design: Design, runs: int, method: Remote, settle: int | None, *, lossy: bool) -> None:
        self._design, self._runs, self._method = design, runs, method
        self.logic = AlarmLogic(design.case, settle, runs, lossy=lossy, blunted=is_blunted_by_loss(design))
        self.tests = True
        """Whether the test runs on this side; known after the first block."""
        self._was_stopped = Lag(1, False)
        wraps = design.case.tables.plant.period and not isinstance(method, _Relay)
        self._turns = Turns(design.case, runs) if wraps else None

    def restart(self, *, unproven: bool = False) -> None:
        if not isinstance(self._method, _Relay):
            self._method = self._design.method.detector(self._design, self._runs).remote
        self.logic.restart(unproven=unproven and self.tests)

    def advance(
        self,
        received: Received,
        known: Known,
        sent: Flags,
        on_node: Evidence | None,
        doubt: Reason = Reason.WATCHING,
    ) -> Trace:
        halted = np.full(sent.shape, doubt, dtype=np.int8)
        if received.u is None and received.suspended is None and not self._turns:
            return self._judge(received, known, sent, on_node, halted)
        self.tests = self.tests and on_node is None
        if received.u is not None:
            u = np.nan_to_num(received.u)
            known = replace(known, u=u[0] if len(u) == 1 else u)
        afresh, pieces = self._note_stops(received, halted), []
        if self._turns:
            afresh = afresh | self._turns.jumps(received)
        for span in spans(afresh):
            if afresh[span][:1].any():
                self.restart()
            block = (during(received, span), known.during(span), sent[:, span])
            pieces.append(self._judge(*block, on_node and during(on_node, span), halted[:, span].copy()))
        return joined(pieces, 1)

    def _note_stops(self, received: Received, halted: Reasons) -> Flags:
        """Marks what the packets themselves stop. Returns the steps at which the method starts afresh."""
        stopped = afresh = np.zeros_like(received.fresh)
        if received.suspended is not None:
            halted[received.suspended] = Reason.NODE_SUSPENDED
            stopped = stopped if isinstance(self._method, _Relay) else received.suspended
        if received.u is not None and self.tests:
            lacking = np.isnan(received.u).any(axis=2) & ~np.isnan(received.y).all(axis=2)
            halted[lacking] = Reason.NO_INPUT
            stopped, afresh = stopped | lacking, received.gap  # A lost packet may have told of another input.
        return np.asarray(((afresh | self._was_stopped.advance(stopped)) & ~stopped).all(axis=0))

    def _judge(
        self, received: Received, known: Known, sent: Flags, on_node: Evidence | None, halted: Reasons
    ) -> Trace:
        found = self._method.advance(received, known)
        self.tests = found.evidence is not None
        if found.suspended is not None:
            halted = np.where(halted, halted, found.suspended * np.int8(Reason.NO_MEASUREMENT))
        exceeded = np.ascontiguousarray(found.evidence.exceeded if found.evidence else received.flag)
        alarm, reason, isolated = self.logic.advance(exceeded, halted, found.isolated, received)
        isolates = found.isolated is not None
        if not isolates:
            isolated = np.broadcast_to(np.int64(-1), sent.shape)
        evidence = found.evidence or on_node or _flag_only(received.flag)
        parts = (evidence.residual, evidence.statistic, evidence.threshold, found.fault_estimate)
        suspended, extras = reason.astype(bool), found.extras
        if found.own_view is not None:
            disputed = self.logic.dispute(found.own_view != received.flag, received.fresh & ~suspended)
            extras = {**extras, "contradicted": disputed}
        return Trace(alarm, sent, *parts, isolated, suspended, extras, isolates, reason)


def _flag_only(flag: Flags) -> Evidence:
    """All that packets tell of a test that runs on the node."""
    return Evidence(np.zeros((*flag.shape, 0)), flag.astype(float), np.full(flag.shape, 0.5), flag)
