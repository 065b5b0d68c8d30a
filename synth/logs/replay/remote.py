"""The remote side alone, on the bytes that a node sends."""

from collections.abc import Iterable, Iterator
from io import BufferedIOBase

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.errors import InputError
from synth.logs.replay.playing import Answers, step_times
from synth.logs.samples import Sampler, Steps, block_steps
from synth.monitor import Monitor
from synth.network.packets import Packet, Receiver, StreamDecoder, design_id


class _Supply:
    """Hands out a log's inputs and signals a given number of steps at a time."""

    def __init__(self, design: Design, blocks: Iterable[Steps] | None) -> None:
        self._blocks = None if blocks is None else map(Sampler(design.case).advance, blocks)
        self._names = list(design.case.tables.signals)
        self._left = np.zeros((0, len(self._names) + len(design.model.inputs)))

    def take(self, steps: int) -> tuple[Floats, dict[str, Floats]]:
        if self._blocks is None:
            return np.zeros((steps, 0)), {}
        while len(self._left) < steps:
            if (block := next(self._blocks, None)) is None:
                remedy = "Give one row of inputs for each step, from the node's start to its last packet."
                raise InputError("the packets go on after the log of inputs has ended", remedy=remedy)
            joined = np.column_stack([*(block.signals[name] for name in self._names), block.u])
            self._left = np.concatenate([self._left, joined])
        taken, self._left = self._left[:steps], self._left[steps:]
        return taken[:, len(self._names) :], dict(zip(self._names, taken.T, strict=False))


def replay_packets(
    design: Design, stream: BufferedIOBase, known: Iterable[Steps] | None, notes: list[str]
) -> Iterator[Answers]:
    """The remote side alone: one row for each step up to the latest packet."""
    outputs, most = len(design.model.outputs), block_steps(design.case)
    decoder, supply = StreamDecoder(design_id(design), outputs), _Supply(design, known)
    monitor, receiver = Monitor(design, lossy=True), Receiver(outputs)
    done = late = lost = 0
    while chunk := stream.read1(2**16):
        for packets in _lives(decoder.feed(chunk), receiver.step):
            if packets is None:
                notes.append(f"The node started again at row {done + 1:,}, and so did the remote side.")
                late += receiver.misplaced
                monitor, receiver = Monitor(design, lossy=True), Receiver(outputs)
                continue
            late += sum(packet.step < receiver.step for packet in packets)
            while (steps := min(max(packet.step for packet in packets) + 1 - receiver.step, most)) > 0:
                due = [packet for packet in packets if 0 <= packet.step - receiver.step < steps]
                received = receiver.receive(due, steps)
                trace = monitor.receive(received, *supply.take(steps))
                yield Answers(trace.of_run(0), step_times(done, steps, design))
                done, lost = done + steps, lost + int(received.gap.sum())
    if not done:
        problem = "every packet is of another design" if decoder.foreign else "there is no intact packet"
        raise InputError(problem, remedy="Name the folder that the node's firmware was exported from.")
    counts = {
        "Gaps in the sequence of packets": lost,
        "Packets dropped as repeated or late": late + receiver.misplaced,
        "Packets of another design": decoder.foreign,
        "Bytes outside any intact packet": decoder.skipped + decoder.pending,
    }
    notes += [f"{what}: {count:,}." for what, count in counts.items() if count]


def _lives(packets: list[Packet], step: int) -> Iterator[list[Packet] | None]:
    """Runs of packets, with None wherever the node starts counting from zero again."""
    run: list[Packet] = []
    for packet in packets:
        if packet.step == packet.sequence == 0 and step > 1:
            yield from [run, None] if run else [None]
            run, step = [], 0
        run.append(packet)
        step = max(step, packet.step + 1)
    if run:
        yield run
