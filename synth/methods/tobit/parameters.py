"""What design.json holds for the Tobit filter."""

from synth.arrays import Array
from synth.methods.evaluation.thresholds import Threshold
from synth.methods.filter_model import FilterModel


class Parameters(FilterModel):
    tau_l: Array
    """The dead zone's left break point, for each output."""
    tau_r: Array
    h_l: Array
    """The slope left of it."""
    h_r: Array
    y_min: Array
    """Readings at or below this tell only that the output was low. A side with no slope has 0 here."""
    y_max: Array
    information_floor: Array
    """Added to the test's denominator: for each output, or with GLR for each fault."""
    threshold: Threshold
