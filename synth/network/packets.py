"""The packets that a node sends: the Python twin of export/runtime/packet.c.

Little-endian: a mark, the version and flags, the design identifier, a sequence number that counts
packets, the step at which the sample was taken, one float32 per output, and a CRC-16.
A node that works in float64 sends float64.
"""

import binascii
import json
import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case, Model
from synth.network.messages import Received

MARK, VERSION = 0xD5, 1
_ALARM, _FIXED_POINT, _FLOAT64 = 0x01, 0x02, 0x04
_HEAD, _CRC = struct.Struct("<BBIHI"), struct.Struct("<H")
_SEQUENCES, _STEPS = 2**16, 2**32


@dataclass(frozen=True)
class Packet:
    design_id: int
    sequence: int
    step: int
    y: tuple[float, ...]
    """The measurement less y0, with NaN for a missing reading."""
    alarm: bool = False
    """The node's own test was exceeded."""
    fixed_point: bool = False
    """The node rounded `y` to its fixed-point units."""
    float64: bool = False
    """`y` travels as float64."""


class Designed(Protocol):
    """The parts of a design that its identifier covers."""

    @property
    def case(self) -> Case: ...

    @property
    def model(self) -> Model: ...

    @property
    def parameters(self) -> Any: ...

    @property
    def settings(self) -> Any: ...


def design_id(design: Designed) -> int:
    """32 bits that change with anything that changes what either end computes."""
    tables = design.case.tables
    parts = (
        design.parameters,
        design.model,
        tables.detector,
        tables.trigger,
        tables.sensor,
        tables.uncertainty,
    )
    # Format 1 had no `start` and meant "known". Its designs keep the identifiers that their nodes send.
    implied = None if design.settings.starts_anywhere else {"start"}
    content = [
        part.model_dump(mode="json", exclude=implied if part is tables.detector else None) if part else None
        for part in parts
    ]
    varying = {key: design.case.formulas[key] for key in design.case.varying}
    return zlib.crc32(json.dumps([content, varying], sort_keys=True).encode())


def packet_size(outputs: int, *, float64: bool = False) -> int:
    return _HEAD.size + (8 if float64 else 4) * outputs + _CRC.size


def encode(packet: Packet) -> bytes:
    flags = VERSION << 4 | _ALARM * packet.alarm | _FIXED_POINT * packet.fixed_point
    flags |= _FLOAT64 * packet.float64
    head = _HEAD.pack(MARK, flags, packet.design_id, packet.sequence % _SEQUENCES, packet.step % _STEPS)
    with np.errstate(over="ignore"):
        body = head + np.array(packet.y, dtype="<f8" if packet.float64 else "<f4").tobytes()
    return body + _CRC.pack(_crc(body))


def decode(raw: bytes, outputs: int) -> Packet | None:
    """The packet, or None if these bytes are not exactly one intact packet."""
    float64 = len(raw) > 1 and bool(raw[1] & _FLOAT64)
    if len(raw) != packet_size(outputs, float64=float64):
        return None
    mark, flags, design, sequence, step = _HEAD.unpack_from(raw)
    body = raw[: -_CRC.size]
    if mark != MARK or flags & ~(_ALARM | _FIXED_POINT | _FLOAT64) != VERSION << 4:
        return None
    if _CRC.pack(_crc(body)) != raw[-_CRC.size :]:
        return None
    values = struct.unpack_from(f"<{outputs}{'d' if float64 else 'f'}", body, _HEAD.size)
    y = tuple(value if np.isfinite(value) else np.nan for value in values)
    return Packet(design, sequence, step, y, bool(flags & _ALARM), bool(flags & _FIXED_POINT), float64)


def _crc(body: bytes) -> int:
    """CRC-16/CCITT-FALSE."""
    return binascii.crc_hqx(body, 0xFFFF)


def transmit(identifier: int, y: Floats, sent: Flags, alarm: Flags | None = None) -> list[Packet]:
    """What a node sends over a run from step 0. `y` is (steps, outputs), less y0."""
    return [
        Packet(identifier, sequence % _SEQUENCES, int(k), tuple(y[k]), alarm is not None and bool(alarm[k]))
        for sequence, k in enumerate(np.flatnonzero(sent))
    ]


class StreamDecoder:
    """Finds one design's packets in a byte stream, however it is cut and whatever lies between them."""

    def __init__(self, identifier: int, outputs: int) -> None:
        self._identifier, self._outputs, self._size = identifier, outputs, packet_size(outputs)
        self._buffer = b""
        self.skipped = 0
        """Bytes that belonged to no intact packet."""
        self.foreign = 0
        """Intact packets of another design."""

    @property
    def pending(self) -> int:
        """Bytes that may yet become a packet."""
        return len(self._buffer)

    def feed(self, chunk: bytes) -> list[Packet]:
        buffer, start, packets = self._buffer + chunk, 0, []
        while len(buffer) - start >= self._size:
            mark, flags, design, _, _ = _HEAD.unpack_from(buffer, start)
            size = packet_size(self._outputs, float64=bool(flags & _FLOAT64))
            # Only a longer packet of ours is waited for: noise must not hold up the packet behind it.
            if len(buffer) - start < size and (mark, design) == (MARK, self._identifier):
                break
            packet = decode(buffer[start : start + size], self._outputs)
            if packet is None:
                mark = buffer.find(MARK, start + 1)
                following = len(buffer) if mark < 0 else mark
                self.skipped += following - start
                start = following
                continue
            start += size
            if packet.design_id == self._identifier:
                packets.append(packet)
            else:
                self.foreign += 1
        self._buffer = buffer[start:]
        return packets


class Receiver:
    """Lays packets out on the steps at which they were taken, for `Monitor.receive`."""

    def __init__(self, outputs: int) -> None:
        self._held, self._flag, self._expected = np.full(outputs, np.nan), False, 0
        self.step = 0
        """The first step of the next block."""
        self.misplaced = 0
        """Packets dropped because they were repeated, late or ahead of their block."""

    def receive(self, packets: Iterable[Packet], steps: int) -> Received:
        """The next `steps` steps of one run, given the packets of those steps in their order."""
        y = np.empty((1, steps, len(self._held)))
        fresh, flag, gap = np.zeros((3, 1, steps), dtype=bool)
        y[0], flag[0], free = self._held, self._flag, 0
        for packet in packets:
            k = (packet.step - self.step) % _STEPS
            if not free <= k < steps:
                self.misplaced += 1
                continue
            y[0, free:k], flag[0, free:k] = self._held, self._flag
            self._held, self._flag = np.array(packet.y), packet.alarm
            y[0, k], flag[0, k], fresh[0, k] = self._held, self._flag, True
            gap[0, k] = packet.sequence != self._expected
            self._expected, free = (packet.sequence + 1) % _SEQUENCES, k + 1
        y[0, free:], flag[0, free:] = self._held, self._flag
        self.step += steps
        return Received(y, fresh, flag, gap)
