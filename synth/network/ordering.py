"""Putting a stream of packets in the node's order: the twin of `origin_of` in export/runtime/placing.h."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from synth.network.packets import STEPS, Packet

_PATIENCE = 3
"""Packets in a row that must count from an earlier step before that is taken for a restart."""
_NEAR = 16
"""A packet that is no more samples overdue than this may be merely late."""
_OPENING = 4
"""So many of a node's first packets are remembered."""
_BOOTS = 2**16


def steps_after(step: int, other: int) -> int:
    """Steps wrap around, so this is the difference of least size."""
    return (step - other + STEPS // 2) % STEPS - STEPS // 2


class Sorter:
    """Holds each packet back until none that is `latency` samples late can precede it."""

    def __init__(self, latency: int) -> None:
        self._latency, self._waiting = latency, dict[int, Packet]()
        self._newest: int | None = None
        self._taken = self._boot = self._strays = self._stray = 0
        self._opening, self._echoes = dict[int, bytes](), False
        self.dropped = 0
        """Packets that were repeated, replayed or too late."""

    def feed(self, packets: Iterable[Packet]) -> Iterator[Packet | None]:
        """The packets whose turn has come, with None wherever the node has started again."""
        for packet in packets:
            if self._newest is not None and self._begins_life(packet, self._newest):
                yield from self.flush()
                yield None
                self._newest, self._opening = None, {}
            if self._newest is None:
                self._newest, self._boot = packet.step, packet.boot
                self._taken = packet.step - self._latency - 1
            is_old = packet.boot != self._boot or steps_after(packet.step, self._taken) <= 0
            if is_old or packet.step in self._waiting:
                self.dropped += 1
                continue
            self._strays, self._echoes, self._waiting[packet.step] = 0, False, packet
            if packet.version == 2 and packet.sequence < _OPENING:
                self._opening.setdefault(packet.sequence, _digest(packet))
            if steps_after(packet.step, self._newest) > 0:
                self._newest = packet.step
            yield from self._up_to(self._newest - self._latency)

    def flush(self) -> Iterator[Packet]:
        yield from self._up_to(self._newest or 0)

    def _up_to(self, last: int) -> Iterator[Packet]:
        for step in sorted(self._waiting, key=lambda step: steps_after(step, last)):
            if steps_after(step, last) <= 0:
                self._taken = step
                yield self._waiting.pop(step)

    def _begins_life(self, packet: Packet, newest: int) -> bool:
        if packet.boot and not self._boot:
            return True
        if self._boot:
            return bool(packet.boot) and 0 < (packet.boot - self._boot) % _BOOTS < _BOOTS // 2
        # Without a count, a restart shows as steps that begin again, and a replay by the very same readings.
        overdue = steps_after(newest, packet.step) - self._latency
        if overdue <= 0:
            return False
        varies = any(a != b for a, b in pairwise(self._opening.values()))
        if packet.sequence in self._opening and varies:
            self._echoes = self._opening[packet.sequence] == _digest(packet)
            return not self._echoes
        if packet.sequence == 0:  # This life's own first packet may be late.
            return not (packet.version == 2 and overdue <= _NEAR and 0 not in self._opening)
        if self._echoes or overdue <= _NEAR or (self._strays and packet.step == self._stray):
            return False
        follows = steps_after(packet.step, self._stray) >= -self._latency
        self._strays, self._stray = self._strays * follows + 1, packet.step
        return self._strays >= _PATIENCE


def _digest(packet: Packet) -> bytes:
    return repr(packet.y).encode()
