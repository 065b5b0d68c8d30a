"""What a residual bank ships."""

from synth.arrays import Array, Record
from synth.methods.residuals import Envelope, Generator


class Parameters(Record):
    generator: Generator
    """All residuals side by side, one row each."""
    envelope: Envelope
    structure: Array
    """Residuals x faults: 1 where the residual responds, 0 where it ignores the fault."""
    orders: tuple[int, ...]
    """The states of each residual, which are the sizes of the blocks of F."""
    decoupled: tuple[int, ...]
    """The disturbances that every residual ignores, counted from 1."""
    gaps: Array
    """Each residual's least peak gain from one of its faults, over its peak gain from what it attenuates."""
