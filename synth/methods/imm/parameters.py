"""What design.json holds for the IMM."""

from synth.arrays import Array
from synth.methods.filter_model import FilterModel


class Parameters(FilterModel):
    Pi_f: Array
    """Transitions of the fault chain, from row to column: no fault, then each fault."""
    Pi_delta: Array
    """Transitions of the sensors' chain: working, then dropped out. 1x1 if they never drop out."""
    mu_f: Array
    """The fault chain's distribution before the first sample. The sensors start working."""
    s_f: Array
    """Standard deviation of each fault's amplitude when it appears."""
    q_f: Array
    """Variance of each amplitude's change per sample."""
    threshold: float
