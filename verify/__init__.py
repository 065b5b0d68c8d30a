"""The proof checker. It reads design.json alone, shares no code with `synth`, and calls no optimiser."""

from collections.abc import Mapping
from importlib import import_module
from pkgutil import extend_path
from typing import Any

import numpy as np

from .claims import Claim, Malformed, Verification
from .origin import check_origin
from .reading import Part

__all__ = ["Claim", "Malformed", "Verification", "check"]

# A user's own plain folder of this name stays importable.
__path__ = extend_path(__path__, __name__)

METHODS = ("diagnostic-observer", "residual-bank", "attack-robust", "kalman", "cross-check", "tobit", "imm")

_CALIBRATED = (
    "Noise levels and thresholds were fitted to a log. The false-alarm rate is empirical, not proved, "
    "and holds only as far as that log is typical."
)


def check(design: Mapping[str, Any]) -> Verification:
    """Judge the content of a design.json. Raises Malformed if it is too damaged to be judged."""
    if not isinstance(design, Mapping):
        raise Malformed("a design must be a table")
    method = Part(design).text("method", *METHODS)
    Part(design)["case"]["detector"].text("method", method)
    design = _as_format_2(design) if design.get("format") == 1 else design
    claims_of = import_module(f".methods.{method.replace('-', '_')}", __name__).check
    try:
        # Floating point only guesses here, and a guess that overflows costs a verdict, not soundness.
        with np.errstate(all="ignore"):
            verification: Verification = check_origin(design) + claims_of(_as_tested(design))
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise Malformed(f"its parts do not fit together ({type(error).__name__}: {error})") from error
    return verification + Verification((), simulated=(_CALIBRATED,) if design.get("calibration") else ())


def _as_tested(design: Mapping[str, Any]) -> Mapping[str, Any]:
    """A node that sends only its alarms tests every sample, as a periodic link would."""
    case = design["case"]
    if "trigger" not in case or case["trigger"]["kind"] != "alarm":
        return design
    return {**design, "case": {**case, "trigger": {"kind": "periodic"}}}


def _as_format_2(design: Mapping[str, Any]) -> Mapping[str, Any]:
    """Format 1 claims less: it is for a known start, and for disturbances that are held between samples."""
    case = dict(design["case"])
    case["detector"] = {**case["detector"], "start": "known"}
    if isinstance(case.get("disturbance"), Mapping):
        case["disturbance"] = {**case["disturbance"], "held": True}
    return {**design, "case": case}
