"""What Monte Carlo plays in place of a design that the case's model cannot test."""

from dataclasses import replace

from synth.designs import Design, synthesise

FILTER_ALONE = (
    "Monte Carlo plays the Kalman filter's test alone, because the model does not contain the relations that "
    "the sensors' checks rest on."
)


def has_stand_in(design: Design) -> bool:
    return design.settings.method == "cross-check"


def stand_in(design: Design) -> Design:
    """The design itself, but for a cross-check its filter alone."""
    if not has_stand_in(design):
        return design
    from synth.methods.cross_check.settings import filter_case

    return replace(synthesise(filter_case(design.case)), calibration=design.calibration)
