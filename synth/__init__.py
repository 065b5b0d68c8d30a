"""Design, prove, simulate and export fault detectors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from synth.errors import Infeasible, InputError, SynthError

if TYPE_CHECKING:
    from synth.api import Design, design, load
    from synth.case import Case
    from synth.catalogue import build_case, read_case
    from synth.monitor import Trace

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
    "build_case": "synth.catalogue",
    "read_case": "synth.catalogue",
    "Design": "synth.api",
    "load": "synth.api",
    "Trace": "synth.monitor",
    "design": "synth.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'synth' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
