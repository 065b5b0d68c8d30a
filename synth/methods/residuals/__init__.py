"""Constant-gain residual generators, and an envelope that a healthy residual never leaves."""

from synth.methods.residuals.amplitudes import certain_amplitudes, promise, range_certificate
from synth.methods.residuals.bounds import bound_residuals
from synth.methods.residuals.envelope import Envelope
from synth.methods.residuals.fallback import with_fallback
from synth.methods.residuals.generator import Generator
from synth.methods.residuals.runtime import ResidualRemote, detector

__all__ = [
    "Envelope",
    "Generator",
    "ResidualRemote",
    "bound_residuals",
    "certain_amplitudes",
    "detector",
    "promise",
    "range_certificate",
    "with_fallback",
]
