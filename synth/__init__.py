"""Design, prove, simulate and export fault detectors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from synth.errors import Infeasible, InputError, SynthError

if TYPE_CHECKING:
    from synth.case import Case, build_case, read_case
    from synth.designs import Design, load
    from synth.monitor import Trace
    from synth.pipeline import design

__all__ = [
    "Case",
    "Design",
    "Infeasible",
    "InputError",
    "SynthError",
    "Trace",
    "build_case",
    "design",
    "load",
    "read_case",
]

# Imported on first use, so that `synth --help` does not wait for NumPy.
_HOMES = {
    "Case": "synth.case",
    "build_case": "synth.case",
    "read_case": "synth.case",
    "Design": "synth.designs",
    "load": "synth.designs",
    "Trace": "synth.monitor",
    "design": "synth.pipeline",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'synth' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
