"""The case's tables about recorded data: logged and derived signals."""

from synth.case.fields import Number, Table


class Signal(Table):
    """A logged quantity, such as speed, that matrices may depend on."""

    nominal: Number
    """The value that the design, and scenarios that do not set it, use."""
