"""Finding the C files that a build needs."""

import re
from collections.abc import Iterable
from pathlib import Path

RUNTIME = Path(__file__).with_name("runtime")
SHARED = Path(__file__).with_name("methods") / "shared"
_METHODS = sorted(SHARED.parent.iterdir())
"""One method may build on the C of another."""
CHECK_SOURCES = ("check.c", "check_main.c")

_GENERATED = {"layout.h", "parameters.h", "vectors.h"}
_INCLUDE = re.compile(r'^#include "([^"]+)"', re.MULTILINE)
_FUNCTION = re.compile(r"^(?!static|typedef)\w[\w ]*[ *]synth_(\w+)\(", re.MULTILINE)


def gather(headers: Iterable[Path]) -> dict[str, str]:
    """By name: the headers, all that they include, and the .c file beside each."""
    found: dict[str, str] = {}
    waiting = list(headers)
    while waiting:
        path = waiting.pop()
        if path.name in found or path.name in _GENERATED:
            continue
        found[path.name] = text = path.read_text(encoding="utf-8")
        for name in _INCLUDE.findall(text):
            near = (folder / name for folder in (path.parent, *_METHODS) if (folder / name).is_file())
            waiting.append(next(near, RUNTIME / name))
        if path.with_suffix(".c").is_file():
            waiting.append(path.with_suffix(".c"))
    return dict(sorted(found.items()))


def check_files() -> dict[str, str]:
    return {name: (RUNTIME / name).read_text(encoding="utf-8") for name in ("check.h", *CHECK_SOURCES)}


def linker_symbols(sources: Iterable[str]) -> list[str]:
    """The functions that are not static, without their `synth_`."""
    return sorted({name for text in sources for name in _FUNCTION.findall(text)})
