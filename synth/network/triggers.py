"""The triggers that compare a measurement with the last one sent."""

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.case.schema import Trigger
from synth.jit import Extent, extents, kernel
from synth.network.blocks import Lag
from synth.network.messages import Known, Uplink

NO_HEARTBEAT = 2**31 - 1


def heartbeat(trigger: Trigger) -> int:
    """The most samples from one packet to the next."""
    return 1 if trigger.kind == "periodic" else trigger.max_interval or NO_HEARTBEAT


class HoldTrigger:
    """Periodic, relative or send-on-delta. It is also the whole node of a method that tests remotely.

    The first sample is sent, and so is one with a missing reading and the one after it.
    """

    def __init__(self, trigger: Trigger, outputs: int, runs: int) -> None:
        self._trigger = trigger
        self._last = np.full((runs, outputs), np.nan)
        self._age = np.zeros(runs, dtype=np.int64)
        self._inputs = Lag(1, np.nan)

    def decide(self, y: Floats, forced: Flags | None = None) -> Flags:
        """Which samples are sent. Those in `forced` are, whatever the trigger says."""
        trigger = self._trigger
        if trigger.kind == "periodic":
            return np.ones(y.shape[:2], dtype=bool)
        assert trigger.delta is not None and trigger.omega is not None
        relative, absolute = (trigger.delta, 0.0) if trigger.kind == "relative" else (0.0, trigger.delta**2)
        sent = np.zeros(y.shape[:2], dtype=bool) if forced is None else forced.copy()
        (outputs,) = extents(sent.size, y.shape[2])
        _decide(
            outputs, y, trigger.omega, relative, absolute, heartbeat(trigger), self._last, self._age, sent
        )
        return sent

    def advance(self, y: Floats, known: Known) -> Uplink:
        """With `send_inputs`, every change of u is sent, so that the remote side holds it without error."""
        if not self._trigger.send_inputs:
            return Uplink(self.decide(y))
        u = np.broadcast_to(known.inputs, (len(y), *known.inputs.shape[1:]))
        return Uplink(self.decide(y, (u != self._inputs.advance(u)).any(axis=2)))


@kernel
def _decide(
    outputs: Extent,
    y: Floats,
    omega: Floats,
    relative: float,
    absolute: float,
    most: int,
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
            if sent[run, k] or age[run] >= most or not change <= relative * size + absolute < np.inf:
                sent[run, k] = True
                age[run] = 0
                for i in range(p):
                    last[run, i] = y[run, k, i]
