"""What the targets share: a scratch folder with one side's files, and what is measured there."""

import shutil
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from synth.errors import Infeasible
from synth.export.sources import CHECK_SOURCES
from synth.export.text import initialiser

PROBE = Path(__file__).with_name("probe")
_PATIENCE = 600
_SUBJECTS = (
    *("", "loading of the block", "loaded block", "packet", "decision to send", "residual", "statistic"),
    *("threshold", "fault estimate", "suspension", "alarm", "isolated fault"),
)
"""What each `synth_verdict` is about."""


class NoToolchain(Exception):
    """Says what is missing, and how to get it."""


@dataclass(frozen=True)
class Budget:
    """One side's needs, with the loader and the packet code. A run that disagrees with Python gives none."""

    flash: int | None
    static_ram: int | None
    """With a copy of the parameters, as an update needs."""
    stack: int | None
    costs: tuple[int, ...]
    """Of each step that was timed."""
    unit: str

    @property
    def ram(self) -> int | None:
        return None if self.static_ram is None else self.static_ram + (self.stack or 0)


@dataclass(frozen=True)
class Bench:
    folder: Path
    runtime: tuple[str, ...]
    """The .c files that an application compiles."""

    def run(self, *command: str | Path, commands: str = "") -> str:
        """A tool's output."""
        name = Path(command[0]).name
        try:
            done = subprocess.run(
                command,
                cwd=self.folder,
                input=commands,
                capture_output=True,
                errors="replace",
                timeout=_PATIENCE,
            )
        except subprocess.TimeoutExpired:
            problem = f"{name} did not finish within {_PATIENCE} s"
            raise Infeasible(problem, remedy="Choose a larger target.") from None
        if done.returncode:
            raise Infeasible(f"{name} failed: {(done.stderr or done.stdout).strip()[:1500]}")
        return done.stdout + done.stderr


@contextmanager
def bench(files: Mapping[str, bytes]) -> Iterator[Bench]:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, content in files.items():
            (folder / name).write_bytes(content)
        block = initialiser(np.frombuffer(files["parameters.bin"], dtype=np.uint8))
        (folder / "block_bytes.h").write_text(f"static const unsigned char block_bytes[] = {block};\n")
        yield Bench(
            folder, tuple(name for name in files if name.endswith(".c") and name not in CHECK_SOURCES)
        )


def require_tools(names: Sequence[str], remedy: str) -> None:
    for name in names:
        if not shutil.which(name):
            raise NoToolchain(f"{name} is not installed. {remedy}")


def require_short_numbers(bench: Bench, compiler: str) -> None:
    if "#define SYNTH_FLOAT64" in (bench.folder / "layout.h").read_text():
        remedy = "Choose a larger target, or see what --number float32 costs."
        raise Infeasible(f"the node is in float64, which {compiler} does not have", remedy=remedy)


def require_fit(part: str, memory: str, needed: int, present: int) -> None:
    if needed > present:
        problem = f"it needs at least {needed:,} bytes of {memory}, and the {part} has {present:,}"
        raise Infeasible(problem, remedy="Choose a larger target.")


def require_agreement(verdict: int, row: int) -> None:
    if verdict:
        raise Infeasible(
            f"the {_SUBJECTS[verdict]} differs from the Python reference at row {row} of vectors.h"
        )
