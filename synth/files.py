"""Reading users' text files, and writing ours without ever leaving half of one."""

import codecs
import hashlib
import json
import math
import os
import re
import signal
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from synth.errors import InputError

MANIFEST = ".synth-files.json"
_MEGABYTE = 2**20
# What another code page, or UTF-8 with a stray byte, looks like when read as Windows-1252.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[\xc2\xc3][^\x00-\x7f]")


def check_readable(path: Path, megabytes: float = float("inf")) -> None:
    """Refuse a path that is not a readable file of at most the given size."""
    try:
        size = path.stat().st_size
    except (OSError, ValueError):
        raise InputError("no such file", file=path, remedy="Check the path.") from None
    if path.is_dir():
        raise InputError("this is a folder", file=path, remedy="Name a file.")
    if not os.access(path, os.R_OK):
        raise InputError("permission denied", file=path, remedy="Make the file readable.")
    if size > megabytes * _MEGABYTE:
        problem = f"{size / _MEGABYTE:.0f} MB is over the limit of {megabytes:g} MB"
        raise InputError(problem, file=path, remedy="Keep only what the case needs in it.")


def detect_encoding(head: bytes) -> str:
    """The codec for a file that starts with these bytes: by its mark, else UTF-8, else Windows-1252."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def read_text(path: Path, megabytes: float) -> str:
    """A user's text file, whatever its encoding and line ends."""
    check_readable(path, megabytes)
    raw = path.read_bytes()
    try:
        encoding = detect_encoding(raw)
        text = raw.decode(encoding)
        if encoding == "cp1252" and _NOT_WESTERN.search(re.sub(r"#.*", "", text)):
            raise UnicodeError
    except UnicodeError:
        raise InputError(
            "this is not text in a known encoding", file=path, remedy="Save it as UTF-8."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def read_json(path: Path, megabytes: float) -> Any:
    try:
        return json.loads(read_text(path, megabytes))
    except (ValueError, RecursionError) as error:
        remedy = "Restore the file, or run `synth design` again."
        raise InputError(f"this is not valid JSON ({error})", file=path, remedy=remedy) from None


def json_bytes(value: Any) -> bytes:
    """Indented JSON with each row of numbers on one line."""
    return (_json(value, "") + "\n").encode()


def _json(value: Any, indent: str) -> str:
    inner = indent + " "
    if isinstance(value, dict) and value:
        members = (f"{inner}{json.dumps(key)}: {_json(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(members) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return "[\n" + ",\n".join(inner + _json(item, inner) for item in value) + f"\n{indent}]"
    if isinstance(value, float) and not math.isfinite(value):
        return f'"{value}"'
    return json.dumps(value, allow_nan=False)


def inert_cell(cell: Any) -> Any:
    """A CSV cell that no spreadsheet will run as a formula. Numbers pass unchanged."""
    if isinstance(cell, str) and re.match(r"\s*[-=+@]", cell) and not re.fullmatch(r"[-+][\d.e+-]+", cell):
        return f"'{cell}"
    return cell


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` only if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        yield scratch
        scratch.replace(path)
    except OSError as error:
        problem = f"cannot write here ({error.strerror})"
        raise InputError(problem, file=path, remedy="Choose another place with -o.") from None
    finally:
        if scratch.exists():
            scratch.unlink()


def write_files(folder: Path, files: Mapping[str, bytes], *, supersede: tuple[str, ...] = ()) -> None:
    """Write all of `files` below `folder`, or none.

    Earlier output whose name starts with one of `supersede` and is not among `files` is removed, but
    only if the folder's manifest shows that we wrote it and that nobody has changed it since.
    """
    earlier = _read_manifest(folder)
    stale = [name for name in earlier if name.startswith(supersede) and name not in files]
    manifest = {name: digest for name, digest in earlier.items() if name not in stale}
    manifest |= {name: _digest(content) for name, content in files.items()}
    with _uninterrupted():
        with ExitStack() as swaps:
            for name, content in {**files, MANIFEST: json_bytes(dict(sorted(manifest.items())))}.items():
                swaps.enter_context(replacing(folder / name)).write_bytes(content)
        for name in stale:
            path = folder / name
            inside = path.resolve().is_relative_to(folder.resolve())
            if inside and path.is_file() and _digest(path.read_bytes()) == earlier[name]:
                path.unlink()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_manifest(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = []
    previous = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if pressed:
        raise KeyboardInterrupt
