"""The remote side alone, on the bytes that a node sends."""

from collections.abc import Iterable, Iterator
from io import BufferedIOBase

import numpy as np

from synth.designs import Design
from synth.errors import InputError
from synth.logs.replay.playing import Answers, step_times
from synth.logs.replay.supply import Supply
from synth.logs.samples import Steps, block_steps
from synth.monitor import Monitor
from synth.network.alarm import Reason
from synth.network.by_exception import reports_by_exception
from synth.network.ordering import Sorter, steps_after
from synth.network.packets import Packet, Receiver, StreamDecoder, design_id

_WARM_UP = 12
"""Steps after which a restarted node's fading mean of the inputs has met the log's."""
_WITNESSES = 8
"""Packets that must all agree with the log for the node to count as found in it."""
_LISTED_RESTARTS = 5


def replay_packets(
    design: Design, stream: BufferedIOBase, known: Iterable[Steps] | None, notes: list[str]
) -> Iterator[Answers]:
    """The remote side alone: one row for each step from the first packet to the latest."""
    model, compact = design.model, reports_by_exception(design.case)
    decoder = StreamDecoder(design_id(design), len(model.outputs), compact=compact)
    sorter, player = Sorter(design.case.tables.channel.latency), _Player(design, Supply(design, known))
    while chunk := stream.read1(2**16):
        yield from player.feed(sorter.feed(decoder.feed(chunk)))
    yield from player.feed(sorter.flush(), last=True)
    if not player.rows:
        problem = "every packet is of another design" if decoder.foreign else "there is no intact packet"
        raise InputError(problem, remedy="Name the folder that the node's firmware was exported from.")
    for row in player.restarts[:_LISTED_RESTARTS]:
        notes.append(f"The node started again at row {row + 1:,}, and so did the remote side.")
    counts = {
        "Further restarts of the node": max(len(player.restarts) - _LISTED_RESTARTS, 0),
        "Gaps in the sequence of packets": player.gaps,
        "Packets dropped as repeated or late": sorter.dropped,
        "Rows suspended because they could not be matched with --known": player.unmatched,
        "Rows at which the node's flag contradicts the remote side's own filter": player.contradicted,
        "Packets of another design": decoder.foreign,
        "Bytes outside any intact packet": decoder.skipped + decoder.pending,
    }
    notes += [f"{what}: {count:,}." for what, count in counts.items() if count]


class _Player:
    """Plays packets that are in order. Nothing in them says how long a restarted node was down, so it is
    sought in the log of inputs by the fading mean that its packets carry."""

    def __init__(self, design: Design, supply: Supply) -> None:
        model, sends_inputs = design.model, design.case.tables.trigger.send_inputs
        self._design, self._supply, self._most = design, supply, block_steps(design.case)
        self._monitor = Monitor(design, lossy=True)
        compact = reports_by_exception(design.case)
        self._receiver = Receiver(len(model.outputs), len(model.inputs) * sends_inputs, compact=compact)
        self._compares = supply.exists and not sends_inputs
        self._pairs = bool(design.case.varying) or self._compares
        self._waiting: list[Packet] = []
        self._time: int | None = None
        """The next row's step, counted from the node's first start."""
        self._reborn = self._adrift = False
        self.restarts: list[int] = []
        self.rows = self.gaps = self.unmatched = self.contradicted = 0

    def feed(self, packets: Iterable[Packet | None], *, last: bool = False) -> Iterator[Answers]:
        for packet in packets:
            if packet is None:
                yield from self._drain(final=True)
                self.restarts.append(self.rows)
                self._reborn = self._adrift = True
                self._receiver.jump_to(0)
            else:
                self._waiting.append(packet)
        yield from self._drain(final=last)

    def _drain(self, *, final: bool) -> Iterator[Answers]:
        if self._waiting and self._time is None:
            self._join(self._waiting[0])
        while self._waiting:
            if not self._adrift:
                yield from self._play_while_matched()
            elif final or not self._tells_inputs() or len(self._witnesses()) >= _WITNESSES:
                yield from self._seek()
            else:
                return

    def _join(self, first: Packet) -> None:
        """The log of inputs begins at the node's start, and the stream may begin later."""
        self._time = first.step
        for done in range(0, first.step if self._supply.exists else 0, self._most):
            self._supply.take(min(self._most, first.step - done))
        if first.step or first.boot > 1:
            self._receiver.join(first)
            self._monitor.rejoin(first.step)

    def _offsets(self, packets: list[Packet]) -> list[int]:
        return [steps_after(packet.step, self._receiver.step) for packet in packets]

    def _play_while_matched(self) -> Iterator[Answers]:
        count, offsets = len(self._waiting), np.array(self._offsets(self._waiting))
        if self._compares:
            yield from self._play([], offsets[0] - self._most)
            near = np.array(self._offsets(self._waiting[: max(int((offsets < self._most).sum()), 1)]))
            agree = self._supply.agree(self._waiting[: len(near)], near)
            count, self._adrift = (len(near), False) if agree.all() else (int(agree.argmin()), True)
        yield from self._play_next(count)

    def _tells_inputs(self) -> bool:
        return self._compares and any(packet.u and np.isfinite(packet.u).all() for packet in self._waiting)

    def _witnesses(self) -> list[Packet]:
        return [packet for packet in self._waiting if packet.step >= _WARM_UP * self._reborn][:_WITNESSES]

    def _seek(self) -> Iterator[Answers]:
        """Takes up the node's count again, or gives up on the next few packets."""
        witnesses, told = self._witnesses(), self._tells_inputs()
        if told:
            count = self._waiting.index(witnesses[0]) if witnesses else len(self._waiting)
            yield from self._play_next(count, Reason.CLOCK)
            if not witnesses:
                return
            pause = self._supply.pause_before(witnesses, np.array(self._offsets(witnesses)))
            if pause is None:
                yield from self._play_next(len(witnesses), Reason.OTHER_INPUTS)
                return
            step = self._receiver.step
            yield from self._play([], pause, Reason.CLOCK)
            self._receiver.jump_to(step)
        yield from self._play([], self._offsets(self._waiting[:1])[0], Reason.STARTING)
        proven = told and not self._design.case.varying
        self._monitor.rejoin(self._time or 0, unproven=self._pairs and not proven)
        self._reborn = self._adrift = False
        self.gaps -= 1  # A restart shows as one.

    def _play_next(self, count: int, doubt: Reason = Reason.WATCHING) -> Iterator[Answers]:
        packets, self._waiting = self._waiting[:count], self._waiting[count:]
        if packets:
            yield from self._play(packets, self._offsets(packets[-1:])[0] + 1, doubt)

    def _play(self, packets: list[Packet], steps: int, doubt: Reason = Reason.WATCHING) -> Iterator[Answers]:
        assert self._time is not None
        offsets = self._offsets(packets)
        for done in range(0, steps, self._most):
            count = min(self._most, steps - done)
            first, last = np.searchsorted(offsets, [done, done + count])
            received = self._receiver.receive(packets[first:last], count)
            trace = self._monitor.receive(received, *self._supply.take(count), doubt).of_run(0)
            yield Answers(trace, step_times(self._time, count, self._design), explained=True)
            self._time, self.rows = self._time + count, self.rows + count
            self.gaps += 0 if doubt else int(received.gap.sum())
            assert trace.reason is not None
            self.unmatched += int(np.isin(trace.reason, (Reason.CLOCK, Reason.OTHER_INPUTS)).sum())
            self.contradicted += int(np.sum(trace.extras.get("contradicted", 0)))
