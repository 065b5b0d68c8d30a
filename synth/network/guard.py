"""Keeping lost packets from passing for faults.

On a link that can lose packets, silence is only known to have been silence once the next packet
shows no gap in the sequence. So an alarm that begins on a silent sample waits for that packet.
After a gap or a missed heartbeat, alarms are suspended until the test has forgotten the loss.
"""

import numpy as np

from synth.arrays import Flags, Integers
from synth.case.schema import Trigger
from synth.jit import kernel
from synth.network.messages import Received
from synth.network.triggers import NO_HEARTBEAT


class LinkGuard:
    def __init__(self, trigger: Trigger, settle: int, runs: int) -> None:
        self._heartbeat = 1 if trigger.kind == "periodic" else trigger.max_interval or NO_HEARTBEAT
        self._settle = settle
        self._age, self._wait = np.zeros((2, runs), dtype=np.int64)
        self._pending, self._raised = np.zeros((2, runs), dtype=bool)

    def advance(self, exceeded: Flags, received: Received) -> tuple[Flags, Flags]:
        """The exceedances that no loss can explain, and the samples at which alarms were suspended."""
        confirmed, suspended = np.empty_like(exceeded), np.empty_like(exceeded)
        state = (self._age, self._wait, self._pending, self._raised)
        _guard(
            exceeded,
            received.fresh,
            received.gap,
            self._heartbeat,
            self._settle,
            *state,
            confirmed,
            suspended,
        )
        return confirmed, suspended


@kernel
def _guard(
    exceeded: Flags,
    fresh: Flags,
    gap: Flags,
    heartbeat: int,
    settle: int,
    age: Integers,
    wait: Integers,
    pending: Flags,
    raised: Flags,
    confirmed: Flags,
    suspended: Flags,
) -> None:
    runs, steps = exceeded.shape
    for run in range(runs):
        for k in range(steps):
            age[run] = 0 if fresh[run, k] else age[run] + 1
            if gap[run, k]:
                wait[run] = settle
            suspended[run, k] = wait[run] > 0 or age[run] >= heartbeat
            wait[run] = max(wait[run] - 1, 0)
            if suspended[run, k]:
                raised[run] = pending[run] = False
            elif fresh[run, k]:
                raised[run] = exceeded[run, k] or (pending[run] and not gap[run, k])
                pending[run] = False
            else:
                raised[run] = raised[run] and exceeded[run, k]
                pending[run] = (pending[run] or exceeded[run, k]) and not raised[run]
            confirmed[run, k] = raised[run]
