"""Dead time around any method: it is given the inputs as the plant feels them.

From an unknown start the inputs that are still on their way are unknown too. So no alarm is raised until
the buffer is full, and the method then starts afresh.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.delay import DelayLine
from synth.contract import Detector, Findings
from synth.network.blocks import during, joined
from synth.network.messages import Known, Received, Uplink
from synth.network.triggers import HoldTrigger


def waiting_samples(case: Case) -> int:
    settings = case.tables.detector
    return max(case.model.delay, default=0) if settings and settings.starts_anywhere else 0


def delayed_detector(make: Callable[[Any, int], Detector], design: Any, runs: int) -> Detector:
    """The detector that `make` gives for the design, behind a buffer."""
    first = make(design, runs)
    node = first.node
    if not isinstance(node, HoldTrigger):
        node = _DelayedNode(design.case, node, lambda: make(design, runs).node)
    remote = _DelayedRemote(design.case, first.remote, lambda: make(design, runs).remote)
    return replace(first, node=node, remote=remote)


class _Delayed:
    def __init__(self, case: Case, end: Any, afresh: Callable[[], Any]) -> None:
        self._end, self._afresh, self._wait = end, afresh, waiting_samples(case)
        self._line, self._sources = DelayLine(case.model.delay), case.model.sources

    def _advance(self, given: Any, known: Known, muted: Callable[[Any], Any]) -> Any:
        def part(steps: slice) -> Any:
            now = known.during(steps)
            older, newer = self._line.advance(now.u[..., self._sources])
            cut = (
                np.ascontiguousarray(given[:, steps])
                if isinstance(given, np.ndarray)
                else during(given, steps)
            )
            return self._end.advance(cut, replace(now, u=older, newer=newer))

        waited = min(self._wait, known.steps)
        if not waited:
            return part(slice(0, known.steps))
        early, self._wait = muted(part(slice(0, waited))), self._wait - waited
        if not self._wait:
            self._end = self._afresh()
        return early if waited == known.steps else joined([early, part(slice(waited, known.steps))], 1)


class _DelayedNode(_Delayed):
    def advance(self, y: Floats, known: Known) -> Uplink:
        """While it waits, it sends every sample and finds nothing."""

        def muted(uplink: Uplink) -> Uplink:
            if evidence := uplink.evidence:
                nothing = {key: np.zeros_like(getattr(evidence, key)) for key in ("statistic", "exceeded")}
                evidence = replace(evidence, **nothing)
            return replace(uplink, sent=np.ones_like(uplink.sent), evidence=evidence)

        uplink: Uplink = self._advance(y, known, muted)
        return uplink


class _DelayedRemote(_Delayed):
    def advance(self, received: Received, known: Known) -> Findings:
        waiting = np.broadcast_to(np.arange(known.steps) < self._wait, received.fresh.shape)
        found: Findings = self._advance(received, known, lambda early: early)
        return replace(found, suspended=waiting | (False if found.suspended is None else found.suspended))
