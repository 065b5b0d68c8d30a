"""Each side as a library for a build system, with only its own header on the include path."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from synth.digests import RECORD
from synth.export.builds import Build
from synth.export.text import render

FOLDER = "packages"
_MANIFESTS = {
    "arduino": {"library.properties": "library.properties", "examples/Updates/Updates.ino": "Updates.ino"},
    "platformio": {"library.json": "library.json"},
    "zephyr": {
        "zephyr/module.yml": "module.yml",
        "zephyr/Kconfig": "Kconfig",
        "zephyr/CMakeLists.txt": "zephyr.cmake",
    },
}
"""For each kind of package, its files' templates."""
KINDS = tuple(_MANIFESTS)


@dataclass(frozen=True)
class Library:
    name: str
    """Of its header, its CMake target and its packages."""
    prefix: str
    """Of its linker symbols."""
    build: Build
    dt: float
    runtime: Mapping[str, str]
    """The C that is copied as it stands, by name."""

    @property
    def compiled(self) -> list[str]:
        return [name for name in self.runtime if name.endswith(".c")]


def kinds_in(folder: Path) -> list[str]:
    """The packages that an earlier export left, and that must not fall behind the design."""
    return [kind for kind in KINDS if any((folder / FOLDER / kind).glob(f"*/src/*/{RECORD}"))]


def package_files(kind: str, library: Library, files: Mapping[str, bytes]) -> dict[str, bytes]:
    """By their paths below the design's folder, as `files` are."""
    name, side = library.name, library.build.side
    copied = (*library.runtime, f"{name}.h", "layout.h", "parameters.h", RECORD)
    package = {
        **{f"src/{name}/{each}": files[f"{side}/{each}"] for each in copied},
        f"src/{name}.h": f'#include "{name}/{name}.h"\n'.encode(),
        "README.md": files[f"{side}/README.md"],
        **{path: render(template, library=library) for path, template in _MANIFESTS[kind].items()},
    }
    return {f"{FOLDER}/{kind}/{name}/{path}": content for path, content in package.items()}
