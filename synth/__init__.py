"""Design, prove, simulate and export fault detectors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from synth.errors import Infeasible, InputError, SynthError, SynthWarning

if TYPE_CHECKING:
    from synth.api.detector import Design, design, load
    from synth.api.jobs import calibrate, check, identify, sweep
    from synth.api.results import Trace
    from synth.case import Case
    from synth.catalogue import build_case, read_case

__all__ = [
    "Case",
    "Design",
    "Infeasible",
    "InputError",
    "SynthError",
    "SynthWarning",
    "Trace",
    "build_case",
    "calibrate",
    "check",
    "design",
    "identify",
    "load",
    "read_case",
    "sweep",
]

# Imported on first use, so that `synth --help` does not wait for NumPy.
_HOMES = {
    "synth.api.detector": ("Design", "design", "load"),
    "synth.api.jobs": ("calibrate", "check", "identify", "sweep"),
    "synth.api.results": ("Trace",),
    "synth.case": ("Case",),
    "synth.catalogue": ("build_case", "read_case"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'synth' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
