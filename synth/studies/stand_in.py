"""What Monte Carlo plays in place of a design that the case's model cannot test."""

from dataclasses import replace

from synth.designs import Design, synthesise

CAVEAT = (
    "Only the Kalman filter's test is simulated. The sensors' checks rest on relations in the log that the "
    "model does not have; their table gives the faults that they add."
)


def stand_in(design: Design) -> Design:
    """The design itself, but for a cross-check its filter alone."""
    if design.settings.method != "cross-check":
        return design
    from synth.methods.cross_check.settings import filter_case

    return replace(synthesise(filter_case(design.case)), calibration=design.calibration)
