"""The parameters of the C's delay line, in runtime/signals.h."""

from synth.dead_time import waiting_samples
from synth.designs import Design
from synth.export.layout import Field, Limit, integers


def dead_time_fields(design: Design) -> list[Field]:
    model = design.model
    room, last = sum(model.delay), len(model.inputs) - 1
    return [
        integers("delay", model.delay, "each input's dead time, in samples").within(
            Limit(0, room, total=room)
        ),
        integers("delay_source", model.sources, "the input that each one repeats, or itself").within(
            Limit(0, last)
        ),
        integers("delay_wait", waiting_samples(design.case), "samples without an alarm after a start").within(
            Limit(0, room)
        ),
    ]
