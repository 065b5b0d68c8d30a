"""The table of methods. Each is a package that exposes `METHOD`."""

from importlib import import_module
from typing import TYPE_CHECKING

from synth.errors import InputError, suggestion

if TYPE_CHECKING:
    from synth.methods.protocol import Method

METHODS = {
    "diagnostic-observer": "synth.methods.diagnostic_observer",
    "residual-bank": "synth.methods.residual_bank",
    "attack-robust": "synth.methods.attack_robust",
    "kalman": "synth.methods.kalman",
    "tobit": "synth.methods.tobit",
    "imm": "synth.methods.imm",
}


def find_method(name: str) -> "Method":
    if name not in METHODS:
        raise InputError(
            f"there is no method {name!r}", key="detector.method", remedy=suggestion(name, METHODS)
        )
    method: Method = import_module(METHODS[name]).METHOD
    return method
