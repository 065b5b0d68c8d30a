"""Reading an earlier export: whether it is a design's, and whether its build would load a new block."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from synth.design_file import MAX_MEGABYTES
from synth.designs import Design
from synth.errors import InputError
from synth.export.layout import Field, Layout, block_identity, intel_hex, pieces
from synth.export.parameter_files import describe, design_header
from synth.files import check_readable, read_json, read_text

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_MACRO = re.compile(r"^#define SYNTH_(\w+) (.+)$", re.MULTILINE)
_MEMBER = re.compile(r"^    (\w+) (\w+)(?:\[([\d *]+)\])?;", re.MULTILINE)
_NUMBER = re.compile(r"INT32_MIN|-?HUGE_VAL|(?<![\w.])-?\.?\d[\d.]*(?:e[-+]?\d+)?")
_EXTENT = re.compile(r"END_OF_\d+_BITS|PAYLOAD_SIZE|(ROWS|COLUMNS)_\w+")
_C_TYPES = {"float": "float32", "double": "float64"}
_DAMAGE = (InputError, ArithmeticError, LookupError, OSError, TypeError, ValueError)


def faults_of_content(side: Path, design: Design) -> Iterator[str]:
    """What in a side without a record, as the first release wrote them, is not this design's.

    parameters.json must hold the design, and the headers and blocks must follow from it.
    """
    own = describe(design)
    try:
        stated = read_json(side / "parameters.json", MAX_MEGABYTES)
        if any(stated[key] != own[key] for key in ("design_id", "parameters")):
            yield "parameters.json is of another design"
            return
        expected = {"design.h": design_header(stated, "x")}
    except _DAMAGE:
        yield "parameters.json is missing or damaged, so nothing ties the firmware to a design"
        return
    layout = None
    if "runtime" in stated or any(side.glob("parameters.[bh]*")):
        try:
            layout = _layout(read_text(side / "layout.h", MAX_MEGABYTES), stated)
        except _DAMAGE:
            yield "layout.h does not match parameters.json"
            return
        block = layout.block()
        expected |= {"parameters.bin": block, "parameters.hex": intel_hex(block), "pieces.txt": pieces(block)}
    for name in sorted({*expected, "parameters.h"}):
        try:
            agrees = not (side / name).exists() or _agrees(side / name, expected, layout)
        except _DAMAGE:
            agrees = False
        if not agrees:
            yield f"{name} does not match parameters.json"


def _agrees(path: Path, expected: Mapping[str, bytes], layout: Layout | None) -> bool:
    if path.suffix == ".bin":
        return path.read_bytes() == expected[path.name]
    text = read_text(path, 4 * MAX_MEGABYTES)
    if path.name == "design.h":
        return _numbers(text) == _numbers(expected[path.name].decode())
    if path.name != "parameters.h":
        return text == expected[path.name].decode()
    assert layout is not None
    numbers, content = _numbers(text), b""
    for field in layout.fields:
        count = max(field.values.size, 1)
        own, numbers = numbers[:count], numbers[count:]
        content += Field(field.name, np.array(own).astype(field.values.dtype), "").content
    return not numbers and content == b"".join(field.content for field in layout.fields)


def _numbers(header: str) -> list[float]:
    """Those of a header's initialisers, in their order."""
    initialisers = " ".join(re.findall(r"=([^;]*);", _COMMENT.sub("", header)))
    named = {"INT32_MIN": -(2.0**31), "HUGE_VAL": np.inf, "-HUGE_VAL": -np.inf}
    return [named.get(word) or float(word) for word in _NUMBER.findall(initialisers)]


def _layout(header: str, stated: Mapping[str, Any]) -> Layout:
    """The header's members with the stated values. Raises ValueError unless the two belong together."""
    defined, values = dict(_MACRO.findall(header)), stated["runtime"]["values"]
    identifier = int(defined.pop("LAYOUT").removesuffix("UL"), 16)
    extents = {key: defined.pop(key) for key in list(defined) if _EXTENT.fullmatch(key)}
    if any(defined.pop(key) != str(value) for key, value in stated["runtime"].get("link", {}).items()):
        raise ValueError("another link")
    macros = {key: int(text) if re.fullmatch(r"-?\d+", text) else text for key, text in defined.items()}
    fields = []
    for kind, name, length in _MEMBER.findall(header):
        array = np.array(values[name], dtype=_C_TYPES.get(kind, kind.removesuffix("_t")))
        if f"ROWS_{name}" in extents and not array.size:  # JSON forgets the width of a matrix without rows.
            array = array.reshape(int(extents[f"ROWS_{name}"]), int(extents[f"COLUMNS_{name}"]))
        fields.append(Field(name, array.reshape(1) if length and not array.ndim else array, ""))
        if fields[-1].declaration != f"{kind} {name}" + (f"[{length}]" if length else ""):
            raise ValueError(name)
    layout = Layout(stated["method"], macros, tuple(fields))
    identifiers = {layout.identifier, identifier, stated["runtime"]["layout"]}
    if len(identifiers) > 1 or layout.extents != extents or values["design_id"] != stated["design_id"]:
        raise ValueError("another layout")
    return layout


def blocks_in(place: Path) -> list[Path]:
    """Those of a design's folder or of one side's, or the block itself."""
    near = (place, place / "parameters.bin", place / "node/parameters.bin", place / "remote/parameters.bin")
    return [path for path in near if path.is_file()]


def obstacle_to_loading(fielded: Path, files: Mapping[str, bytes]) -> str | None:
    """Why firmware that was built with the block `fielded` would refuse its side's block among `files`."""
    check_readable(fielded, MAX_MEGABYTES)
    try:
        side, identifier = block_identity(fielded.read_bytes())
    except ValueError as error:
        raise InputError(str(error), file=fielded, remedy="Name an export's parameters.bin.") from None
    header, new = fielded.with_name("layout.h"), _compiled_in(files[f"{side}/layout.h"].decode())
    old = _compiled_in(read_text(header, MAX_MEGABYTES)) if header.is_file() else new
    if identifier == block_identity(files[f"{side}/parameters.bin"])[1]:
        # The latency is compiled in but not part of the layout, so such a block would load and not serve.
        before, now = (macros.get("SYNTH_LATENCY", "0") for macros in (old, new))
        differs = side == "remote" and before != now
        return f"the remote side is built for a latency of {before}, not {now}" if differs else None
    changes = [
        f"{name} was {old.get(name, 'absent')} and is now {new.get(name, 'absent')}"
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    listed = "; ".join(changes[:3]) + (f"; and {len(changes) - 3} more" if changes[3:] else "")
    return f"the {side} side has another layout" + (f" ({listed})" if changes else "")


def _compiled_in(header: str) -> dict[str, str]:
    macros = {key: text for key, text in _MACRO.findall(header) if not _EXTENT.fullmatch(key)}
    members = {name: f"{kind}[{size}]" if size else kind for kind, name, size in _MEMBER.findall(header)}
    return {f"SYNTH_{key}": text for key, text in macros.items() if key != "LAYOUT"} | members
