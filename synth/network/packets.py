"""The packets that a node sends: the Python twin of export/runtime/packet.c.

docs/reference/protocol.md gives the three formats. Version 2 is version 1 with a boot count and the inputs
ahead of the CRC. The compact packet of `trigger.kind = "alarm"` has only the verdict.
"""

import binascii
import json
import math
import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case, Model
from synth.network.messages import Received

VERSION = 1
"""Of a packet that names no other. The first release knew only this one."""
MARK, COMPACT_MARK, COMPACT, COMPACT_SIZE = 0xD5, 0xD8, 3, 11
_ALARM, _FIXED_POINT, _FLOAT64, _SUSPENDED = 0x01, 0x02, 0x04, 0x08
_COMPACT_SUSPENDED = 0x02
MOST_INPUTS = 255
_HEAD, _TAIL, _CRC = struct.Struct("<BBIHI"), struct.Struct("<HB"), struct.Struct("<H")
_COMPACT = struct.Struct("<BHBIB")
_SEQUENCES, _COMPACT_SEQUENCES, STEPS = 2**16, 2**8, 2**32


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
    version: int = VERSION
    """1, 2 or COMPACT. The fields below are not in version 1."""
    u: tuple[float, ...] = ()
    """Less u0: with `send_inputs` the inputs, or else their fading mean. NaN if the node has none."""
    boot: int = 0
    """Counts the node's starts; 0 if its application does not."""
    suspended: bool = False
    """The node's own test did not run."""
    isolated: int = -1
    """The fault that a compact packet names."""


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
    if equations := design.case.equations:
        varying |= {**equations.texts, "parameters": dict(equations.parameters)}
    return zlib.crc32(json.dumps([content, varying], sort_keys=True).encode())


def packet_version(case: Case) -> int:
    """A design that an earlier release could have made keeps version 1, for its nodes in the field."""
    tables = case.tables
    if tables.trigger.kind == "alarm":
        return COMPACT
    anywhere = tables.detector is None or tables.detector.starts_anywhere
    return 2 if anywhere or tables.trigger.send_inputs or tables.channel.latency else 1


def packet_size(outputs: int, *, float64: bool = False, version: int = VERSION, inputs: int = 0) -> int:
    if version == COMPACT:
        return COMPACT_SIZE
    return _HEAD.size + (8 if float64 else 4) * (outputs + inputs) + _TAIL.size * (version == 2) + _CRC.size


def encode(packet: Packet) -> bytes:
    step = packet.step % STEPS
    if packet.version == COMPACT:
        mark = COMPACT_MARK | _ALARM * packet.alarm | _COMPACT_SUSPENDED * packet.suspended
        fault = packet.isolated + 1 if packet.isolated < 255 else 0
        body = _COMPACT.pack(mark, packet.boot, packet.sequence % _COMPACT_SEQUENCES, step, fault)
        return body + _crc(_identified(packet.design_id) + body)
    flags = packet.version << 4 | _ALARM * packet.alarm | _FIXED_POINT * packet.fixed_point
    flags |= _FLOAT64 * packet.float64 | _SUSPENDED * (packet.suspended and packet.version == 2)
    body = _HEAD.pack(MARK, flags, packet.design_id, packet.sequence % _SEQUENCES, step)
    with np.errstate(over="ignore"):
        y, u = (np.array(v, dtype="<f8" if packet.float64 else "<f4").tobytes() for v in (packet.y, packet.u))
    body += y + _TAIL.pack(packet.boot, len(packet.u)) + u if packet.version == 2 else y
    return body + _crc(body)


def decode(raw: bytes, outputs: int) -> Packet | None:
    """The packet, or None if these bytes are not exactly one intact packet of version 1 or 2."""
    body = raw[: -_CRC.size]
    if len(raw) < 2 or len(raw) != _announced_size(raw, 0, outputs) or _crc(body) != raw[-_CRC.size :]:
        return None
    _, flags, design, sequence, step = _HEAD.unpack_from(raw)
    float64, version = bool(flags & _FLOAT64), flags >> 4

    def numbers(count: int, at: int) -> tuple[float, ...]:
        values = struct.unpack_from(f"<{count}{'d' if float64 else 'f'}", body, at)
        return tuple(value if math.isfinite(value) else np.nan for value in values)

    tail = packet_size(outputs, float64=float64) - _CRC.size
    boot, inputs = _TAIL.unpack_from(body, tail) if version == 2 else (0, 0)
    y, u = numbers(outputs, _HEAD.size), numbers(inputs, tail + _TAIL.size) if inputs else ()
    marks = (bool(flags & _ALARM), bool(flags & _FIXED_POINT), float64, version)
    return Packet(design, sequence, step, y, *marks, u, boot, bool(flags & _SUSPENDED))


def decode_compact(raw: bytes, identifier: int) -> Packet | None:
    """Likewise. The design's identifier is only in the CRC, so another design's packet looks damaged."""
    body = raw[: -_CRC.size]
    if len(raw) != COMPACT_SIZE or _crc(_identified(identifier) + body) != raw[-_CRC.size :]:
        return None
    mark, boot, sequence, step, fault = _COMPACT.unpack(body)
    if mark & ~(_ALARM | _COMPACT_SUSPENDED) != COMPACT_MARK:
        return None
    packet = Packet(identifier, sequence, step, (), bool(mark & _ALARM), version=COMPACT, boot=boot)
    return replace(packet, suspended=bool(mark & _COMPACT_SUSPENDED), isolated=fault - 1)


def begins_packet(raw: bytes, identifier: int) -> bool:
    """Whether these bytes begin as a packet does, and as no text would."""
    if len(raw) < 2 or raw[0] != MARK:
        return decode_compact(raw[:COMPACT_SIZE], identifier) is not None
    # The flags of version 1 are a control character. Those of version 2 are not, but the step has a zero.
    return raw[1] >> 3 == 2 or (raw[1] >> 4 == 2 and (0 in raw[:12] or raw[2:6] == _identified(identifier)))


def _identified(identifier: int) -> bytes:
    return identifier.to_bytes(4, "little")


def _announced_size(raw: bytes, start: int, outputs: int) -> int:
    """The least size of a packet that begins here, as far as these bytes tell; 0 if none can."""
    mark, flags = raw[start : start + 2]
    version, float64 = flags >> 4, bool(flags & _FLOAT64)
    if mark != MARK or version not in (1, 2) or (version == 1 and flags & _SUSPENDED):
        return 0
    at = start + packet_size(outputs, float64=float64)
    inputs = raw[at] if version == 2 and at < len(raw) else 0
    return packet_size(outputs, float64=float64, version=version, inputs=inputs)


def _crc(body: bytes) -> bytes:
    """CRC-16/CCITT-FALSE."""
    return _CRC.pack(binascii.crc_hqx(body, 0xFFFF))


def fading_mean(u: Floats, before: Floats | None = None) -> Floats:
    """Of (steps, inputs): halfway from the last mean to each sample. Packets carry it as a check on time."""
    from scipy.signal import lfilter

    if not u.size:
        return u
    return np.asarray(lfilter([0.5], [1, -0.5], u, axis=0, zi=(u[:1] if before is None else before) / 2)[0])


def transmit(identifier: int, y: Floats, sent: Flags, alarm: Flags | None = None) -> list[Packet]:
    """What a node sends in version 1 over a run from step 0. `y` is (steps, outputs), less y0."""
    return [
        Packet(identifier, sequence % _SEQUENCES, int(k), tuple(y[k]), alarm is not None and bool(alarm[k]))
        for sequence, k in enumerate(np.flatnonzero(sent))
    ]


class StreamDecoder:
    """Finds one design's packets in a byte stream, however it is cut and whatever lies between them."""

    def __init__(self, identifier: int, outputs: int, *, compact: bool = False) -> None:
        self._identifier, self._outputs, self._compact = identifier, outputs, compact
        self._least = COMPACT_SIZE if compact else packet_size(outputs)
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
        while len(buffer) - start >= self._least:
            if self._compact:
                size = COMPACT_SIZE
                packet = decode_compact(buffer[start : start + size], self._identifier)
            else:
                design = _HEAD.unpack_from(buffer, start)[2]
                size = _announced_size(buffer, start, self._outputs)
                # Only a longer packet of ours is waited for: noise must not hold up the packet behind it.
                if len(buffer) - start < size and design == self._identifier:
                    break
                packet = decode(buffer[start : start + size], self._outputs)
            if packet is None:
                mark = start + 1 if self._compact else buffer.find(MARK, start + 1)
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

    def __init__(self, outputs: int, inputs: int = 0, *, compact: bool = False) -> None:
        """`inputs` is their number with `send_inputs`, and otherwise 0."""
        self._outputs, self._inputs, self._compact, self._expected = outputs, inputs, compact, 0
        self._last = Packet(0, 0, 0, (), suspended=compact)
        self.step = 0
        """The first step of the next block."""
        self.misplaced = 0
        """Packets dropped because they were repeated, late or ahead of their block."""

    def join(self, first: Packet) -> None:
        """Begin with a packet of a node that is already running. What it sent before is no gap."""
        self.step, self._expected = first.step, first.sequence

    def jump_to(self, step: int) -> None:
        """Go on from another step, as after a restart. The next packet shows a gap."""
        self.step, self._expected = step, -1

    def receive(self, packets: Iterable[Packet], steps: int) -> Received:
        """The next `steps` steps of one run, given the packets of those steps in their order."""
        fresh, gap = np.zeros((2, 1, steps), dtype=bool)
        taken, free = [self._last], 0
        for packet in packets:
            k = (packet.step - self.step) % STEPS
            if not free <= k < steps:
                self.misplaced += 1
                continue
            fresh[0, k], gap[0, k], free = True, packet.sequence != self._expected, k + 1
            self._expected = (packet.sequence + 1) % (_COMPACT_SEQUENCES if self._compact else _SEQUENCES)
            taken.append(packet)
        self.step, self._last, latest = self.step + steps, taken[-1], fresh.cumsum(axis=1)

        def held(part: str, count: int = 0) -> Any:
            values = (getattr(packet, part) for packet in taken)
            return np.array([value or (np.nan,) * count if count else value for value in values])[latest]

        named = held("isolated") if self._compact else None
        u = held("u", self._inputs) if self._inputs else None
        return Received(held("y", self._outputs), fresh, held("alarm"), gap, held("suspended"), named, u)
