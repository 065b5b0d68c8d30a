"""The triggers that compare a measurement with the last one sent."""

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.case.schema import Trigger
from synth.jit import Extent, extents, kernel
from synth.network.messages import Known, Uplink

NO_HEARTBEAT = 2**31 - 1


class HoldTrigger:
    """Periodic, relative or send-on-delta. It is also the whole node of a method that tests remotely.

    The first sample is sent, and so is one with a missing reading and the one after it.
    """

    def __init__(self, trigger: Trigger, outputs: int, runs: int) -> None:
        self._trigger = trigger
        self._last = np.full((runs, outputs), np.nan)
        self._age = np.zeros(runs, dtype=np.int64)

    def decide(self, y: Floats, forced: Flags | None = None) -> Flags:
        """Which samples are sent. Those in `forced` are, whatever the trigger says."""
        trigger = self._trigger
        if trigger.kind == "periodic":
            return np.ones(y.shape[:2], dtype=bool)
        assert trigger.delta is not None and trigger.omega is not None
        relative, absolute = (trigger.delta, 0.0) if trigger.kind == "relative" else (0.0, trigger.delta**2)
        sent = np.zeros(y.shape[:2], dtype=bool) if forced is None else forced.copy()
        heartbeat = trigger.max_interval or NO_HEARTBEAT
        (outputs,) = extents(sent.size, y.shape[2])
        _decide(outputs, y, trigger.omega, relative, absolute, heartbeat, self._last, self._age, sent)
        return sent

    def advance(self, y: Floats, known: Known) -> Uplink:
        return Uplink(self.decide(y))


@kernel
def _decide(
    outputs: Extent,
    y: Floats,
    omega: Floats,
    relative: float,
    absolute: float,
    heartbeat: int,
    last: Floats,
    age: Integers,
    sent: Flags,
) -> None:
    """Send unless e' omega e <= relative y' omega y + absolute, with e = last - y."""
    (runs, steps), p = sent.shape, len(outputs)
    for run in range(runs):
        for k in range(steps):
            change = size = 0.0
            for i in range(p):
                for j in range(p):
                    change += (last[run, i] - y[run, k, i]) * omega[i, j] * (last[run, j] - y[run, k, j])
                    size += y[run, k, i] * omega[i, j] * y[run, k, j]
            age[run] += 1
            if sent[run, k] or age[run] >= heartbeat or not change <= relative * size + absolute < np.inf:
                sent[run, k] = True
                age[run] = 0
                for i in range(p):
                    last[run, i] = y[run, k, i]
