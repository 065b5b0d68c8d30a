"""Case files: their schema, matrices and expressions, and the model they describe."""

from synth.case.case import Case
from synth.case.model import Model

__all__ = ["Case", "Model"]
