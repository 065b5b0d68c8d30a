"""The parameters of one build, from which its struct, its block and its data files all come."""

import dataclasses
import json
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

BLOCK_VERSION = 1
_HEAD = struct.Struct("<4s6HII")
_FLAGS = ("FIXED", "IS_REMOTE", "FLOAT64")
_PIECE_HEAD, _PIECE_MARK, _PIECE_DATA = struct.Struct("<BH4s"), 0xB1, 40
LONGEST_IN_PIECES = 2**16 * _PIECE_DATA
_HEX_RECORD = 16
_FLOATING_TYPES = {"float32": "float", "float64": "double"}


@dataclass(frozen=True)
class Limit:
    """What the loader requires of integers on which the C relies, such as a count of an array's entries.

    A limit is compiled in, so it must follow from the sizes alone and not from this design's values.
    """

    least: int = 0
    most: int | None = None
    """If absent, whatever the type holds."""
    total: int | None = None
    """The most that the entries may add up to."""


@dataclass(frozen=True, eq=False)
class Field:
    """A member of `synth_parameters`: a number, or an array stored row by row.

    A matrix also gets SYNTH_ROWS_<name> and SYNTH_COLUMNS_<name>.
    """

    name: str
    values: NDArray[Any]
    """In a build, of the very type that C holds."""
    about: str
    limits: tuple[Limit, ...] = ()

    def within(self, *limits: Limit) -> "Field":
        """With one limit for all entries, or one for each column."""
        return replace(self, limits=limits)

    @property
    def declaration(self) -> str:
        kind = _FLOATING_TYPES.get(self.values.dtype.name, f"{self.values.dtype}_t")
        length = " * ".join(map(str, self.values.shape)) if self.values.size else "1"
        return f"{kind} {self.name}[{length}]" if self.values.ndim else f"{kind} {self.name}"

    @property
    def content(self) -> bytes:
        """Little-endian. An empty array holds one zero, because C has no empty arrays."""
        values = self.values if self.values.size else np.zeros(1, self.values.dtype)
        return values.astype(values.dtype.newbyteorder("<")).tobytes()


def reals(name: str, values: ArrayLike, about: str) -> Field:
    """Floating-point `synth_real`s, which the build rounds to the nearest of its own format."""
    return Field(name, np.asarray(values, dtype=float), about)


def integers(name: str, values: ArrayLike, about: str) -> Field:
    """Counts, indices and switches, as int32_t. A count that does not fit becomes the largest that does.

    Give those that index an array or bound a loop their limits, with `Field.within`.
    """
    return Field(name, np.asarray(np.minimum(np.asarray(values, dtype=float), 2**31 - 1), np.int32), about)


@dataclass(frozen=True)
class Layout:
    method: str
    macros: Mapping[str, int | str]
    """What the C is compiled with, each under SYNTH_<key>."""
    fields: tuple[Field, ...]
    """Widest first, so that no compiler pads between them."""
    link: Mapping[str, int | str] = dataclasses.field(default_factory=dict)
    """Further macros, about the link. They do not bear on a block, and so not on the identifier."""

    @classmethod
    def of(cls, method: str, macros: Mapping[str, int | str], fields: Iterable[Field]) -> "Layout":
        """Both sides of a method may declare the same field."""
        by_name: dict[str, Field] = {}
        for field in fields:
            if by_name.setdefault(field.name, field).content != field.content:
                raise ValueError(f"two different parameters are called {field.name}")
        return cls(method, macros, tuple(sorted(by_name.values(), key=lambda field: -field.values.itemsize)))

    @cached_property
    def identifier(self) -> int:
        """Changes with whatever is compiled in, and not with the parameters' values."""
        members = [field.declaration for field in self.fields]
        return zlib.crc32(json.dumps([self.method, dict(self.macros), members]).encode())

    def end_of(self, bits: int) -> int:
        """The offset at which the members of at least this width end."""
        return sum(len(field.content) for field in self.fields if field.values.itemsize * 8 >= bits)

    @property
    def extents(self) -> dict[str, str]:
        """The macros that follow from the fields, each under SYNTH_<key>."""
        ends = {f"END_OF_{bits}_BITS": self.end_of(bits) for bits in (64, 32, 16) if self.end_of(bits)}
        extents = {key: f"{end}U" for key, end in (ends | {"PAYLOAD_SIZE": self.end_of(8)}).items()}
        for field in self.fields:
            if field.values.ndim == 2:
                rows, columns = map(str, field.values.shape)
                extents |= {f"ROWS_{field.name}": rows, f"COLUMNS_{field.name}": columns}
        return extents

    def checks(self) -> Iterator[tuple[str, int, int, int, int, int, int, int]]:
        """For each limit: the field's name, and the arguments of `within` in runtime/block.c."""
        offset = 0
        for field in self.fields:
            width, columns = field.values.itemsize, len(field.limits)
            for column, limit in enumerate(field.limits if field.values.size else ()):
                entries = field.values.ravel()[column::columns].astype(np.int64)
                most = int(np.iinfo(field.values.dtype).max) if limit.most is None else limit.most
                spare = 2**32 - 1 if limit.total is None else limit.total - limit.least * len(entries)
                above = entries - limit.least
                if above.min() < 0 or entries.max() > most or above.sum() > spare:
                    raise ValueError(f"{field.name} breaks its own limit, {limit}")
                place = (offset + column * width, width, columns * width, len(entries))
                yield field.name, *place, limit.least, most - limit.least, spare
            offset += len(field.content)

    def block(self) -> bytes:
        """parameters.bin, as runtime/block.c reads it."""
        payload = b"".join(field.content for field in self.fields)
        dimensions = (self.macros[key] for key in ("STATES", "INPUTS", "OUTPUTS", "FAULTS"))
        flags = sum(int(self.macros.get(key, 0)) << bit for bit, key in enumerate(_FLAGS))
        head = _HEAD.pack(b"SYNB", BLOCK_VERSION, *dimensions, flags, self.identifier, len(payload))
        return _sealed(head + payload)


def block_identity(block: bytes) -> tuple[str, int]:
    """The side and the layout that a block is for. Raises ValueError unless it is an intact block."""
    if len(block) < _HEAD.size or not block.startswith(b"SYNB") or _sealed(block[:-4]) != block:
        raise ValueError("this is not an intact parameter block")
    *_, flags, identifier, _ = _HEAD.unpack_from(block)
    return "remote" if flags >> _FLAGS.index("IS_REMOTE") & 1 else "node", identifier


def pieces(block: bytes) -> bytes:
    """pieces.txt: the block as runtime/pieces.c takes it, one downlink to a line, in hexadecimal."""
    bodies = (
        _PIECE_HEAD.pack(_PIECE_MARK, index, block[-4:]) + block[start : start + _PIECE_DATA]
        for index, start in enumerate(range(0, len(block), _PIECE_DATA))
    )
    return "".join(f"{_sealed(body).hex().upper()}\n" for body in bodies).encode()


def _sealed(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(4, "little")


def intel_hex(content: bytes) -> bytes:
    """The bytes from address 0."""

    def record(kind: int, address: int, data: bytes) -> str:
        body = struct.pack(">BHB", len(data), address, kind) + data
        return f":{body.hex().upper()}{-sum(body) & 0xFF:02X}\n"

    lines = []
    for start in range(0, len(content), _HEX_RECORD):
        page, address = divmod(start, 2**16)
        if page and not address:
            lines.append(record(4, 0, page.to_bytes(2, "big")))
        lines.append(record(0, address, content[start : start + _HEX_RECORD]))
    return "".join([*lines, record(1, 0, b"")]).encode()
