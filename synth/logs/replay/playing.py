"""Playing a design on a log, block by block."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
import pyarrow as pa

from synth.arrays import Flags, Floats, Integers
from synth.designs import Design
from synth.logs.reading.reader import LABEL, LogReader
from synth.logs.replay.lookout import Lookout
from synth.logs.samples import Sampler, read_steps
from synth.monitor import Monitor, Trace
from synth.network.messages import Received
from synth.network.packets import Packet, Receiver

NODE_ALARM = "alarm"
"""The column that holds the node's flag in a table of packets."""


@dataclass(frozen=True)
class Answers:
    """What the detector says to a block of rows."""

    trace: Trace
    seconds: Floats
    stamps: pa.Array | None = None
    faulty: Flags | None = None
    """The rows that the log's label marks."""
    outside: Flags | None = None
    """The rows in which a signal is out of the range that the calibration saw, if it is known."""
    explained: bool = False
    """Whether each suspended row is to say why, as on a real link."""


def replay(
    design: Design, reader: LogReader, lookout: Lookout, *, as_packets: bool = False
) -> Iterator[Answers]:
    """With `as_packets`, a row that has a reading is a packet, and any other step is silence."""
    monitor, link, done = Monitor(design), _TableOfPackets(design), 0
    sampler = Sampler(design.case)
    for steps in read_steps(design.case, reader):
        block = sampler.advance(steps)
        if steps.fresh:
            monitor, link = Monitor(design, lossy=as_packets), _TableOfPackets(design)
        if as_packets:
            trace = monitor.receive(
                link.receive(block.y, steps.values.get(NODE_ALARM)), block.u, block.signals
            )
        else:
            trace = monitor.advance(block.y[None], block.u, block.signals)
        rows = steps.rows
        seconds = step_times(done, len(rows), design) if rows.seconds is None else rows.seconds
        faulty = rows.values[LABEL] != 0 if LABEL in rows.values else None
        done += len(rows)
        yield Answers(
            _at(trace.of_run(0), steps.at), seconds, rows.stamps, faulty, lookout.advance(rows.values)
        )


def step_times(start: int, steps: int, design: Design) -> Floats:
    return np.round(np.arange(start, start + steps) * design.model.dt, 9)


def _at(trace: Trace, steps: Integers) -> Trace:
    if len(steps) == len(trace.alarm):
        return trace
    parts = {part.name: getattr(trace, part.name) for part in fields(trace)}
    arrays = {name: values[steps] for name, values in parts.items() if isinstance(values, np.ndarray)}
    return replace(trace, **arrays, extras={})  # type: ignore[arg-type]


class _TableOfPackets:
    """Decoded packets, as a gateway logs them. They have no sequence numbers, so no loss shows."""

    def __init__(self, design: Design) -> None:
        self._y0, self._receiver, self._count = design.model.y0, Receiver(len(design.model.outputs)), 0

    def receive(self, y: Floats, flags: Floats | None) -> Received:
        flags = np.zeros(len(y)) if flags is None else np.nan_to_num(flags)
        packets = [
            Packet(
                0,
                (self._count + i) % 2**16,
                self._receiver.step + k,
                tuple(y[k] - self._y0),
                bool(flags[k]),
            )
            for i, k in enumerate(np.flatnonzero(~np.isnan(y).all(axis=1)).tolist())
        ]
        self._count += len(packets)
        return self._receiver.receive(packets, len(y))
