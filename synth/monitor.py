"""A design at work: node, link, remote side and alarm logic, one block of steps after another."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.designs import Design
from synth.jit import kernel
from synth.network.channel import Channel
from synth.network.guard import LinkGuard
from synth.network.messages import Evidence, Known, Received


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
    """No promise holds and no alarm is raised: after lost packets or missing readings, or at start-up."""
    extras: Mapping[str, Any]
    isolates: bool
    """Whether the method tells faults apart at all."""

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


class Monitor:
    """Plays a design from step 0. With `random`, the link has the case's losses and attacks."""

    def __init__(
        self,
        design: Design,
        runs: int = 1,
        random: np.random.Generator | None = None,
        *,
        lossy: bool = False,
    ) -> None:
        """`lossy` guards against lost packets even if the case's channel has none, as a real link needs."""
        self._design, self._start = design, 0
        self._detector = design.method.detector(design, runs)
        self._channel = Channel(design.case, runs, random)
        tables, settle = design.case.tables, self._detector.settle
        lossy = lossy or bool(random and tables.channel.loss_probability)
        self._guard = LinkGuard(tables.trigger, settle, runs) if lossy and settle is not None else None
        self._alarmed, self._streak = np.zeros(runs, dtype=bool), np.zeros(runs, dtype=np.int64)

    def advance(self, y: Floats, u: Floats, signals: Mapping[str, Floats] | None = None) -> Trace:
        """The next block, from measurements (runs, steps, outputs) and inputs shaped as `Known.u`."""
        known, y0 = self._known(u, signals), self._design.model.y0
        y = np.ascontiguousarray(y - y0 if y0.any() else y)
        uplink = self._detector.node.advance(y, known)
        return self._conclude(
            self._channel.carry(y, uplink, known.start), known, uplink.sent, uplink.evidence
        )

    def receive(self, received: Received, u: Floats, signals: Mapping[str, Floats] | None = None) -> Trace:
        """The next block on the remote side alone, from a real node's packets."""
        return self._conclude(received, self._known(u, signals), received.fresh, None)

    def _known(self, u: Floats, signals: Mapping[str, Floats] | None) -> Known:
        known = Known(self._start, np.ascontiguousarray(u - self._design.model.u0), signals or {})
        self._start += known.steps
        return known

    def _conclude(self, received: Received, known: Known, sent: Flags, on_node: Evidence | None) -> Trace:
        found = self._detector.remote.advance(received, known)
        exceeded = found.evidence.exceeded if found.evidence else received.flag
        suspended = np.zeros_like(sent)
        if found.suspended is not None:
            exceeded, suspended = exceeded & ~found.suspended, found.suspended
        if self._guard:
            exceeded, after_loss = self._guard.advance(exceeded, received)
            suspended = suspended | after_loss
        alarm, settings = exceeded, self._design.settings
        if settings.persistence > 1 or settings.release > 1:
            alarm = np.empty_like(exceeded)
            _persist(exceeded, settings.persistence, settings.release, self._alarmed, self._streak, alarm)
        evidence = found.evidence or on_node or _flag_only(received.flag)
        isolated = np.broadcast_to(np.int64(-1), sent.shape)
        if found.isolated is not None:
            isolated = np.where(alarm, found.isolated, -1)
        parts = (evidence.residual, evidence.statistic, evidence.threshold, found.fault_estimate)
        return Trace(alarm, sent, *parts, isolated, suspended, found.extras, found.isolated is not None)


def _flag_only(flag: Flags) -> Evidence:
    """All that packets tell of a test that runs on the node."""
    return Evidence(np.zeros((*flag.shape, 0)), flag.astype(float), np.full(flag.shape, 0.5), flag)


@kernel
def _persist(
    exceeded: Flags, persistence: int, release: int, alarmed: Flags, streak: Integers, alarm: Flags
) -> None:
    """Change the alarm's state once enough consecutive samples contradict it."""
    runs, steps = exceeded.shape
    for run in range(runs):
        for k in range(steps):
            streak[run] = streak[run] + 1 if exceeded[run, k] != alarmed[run] else 0
            if streak[run] >= (release if alarmed[run] else persistence):
                alarmed[run], streak[run] = exceeded[run, k], 0
            alarm[run, k] = alarmed[run]
