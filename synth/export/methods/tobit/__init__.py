"""The Tobit detector in C: a node that only sends, and the remote filter in floating point."""

from pathlib import Path

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.export.arithmetic import Arithmetic, Signal
from synth.export.layout import reals
from synth.export.methods.shared.evaluation import evaluation_fields, evaluation_sizes
from synth.export.methods.shared.intervals import UNPROVED, box_fields, require_resolution, with_opening
from synth.export.program import Part, Program, Test, thousandth
from synth.monitor import Trace

_ABOUT = {
    "A": "the next state, from the state",
    "B": "and from the inputs",
    "C": "the outputs ahead of the sensor, from the state",
    "D": "and from the inputs",
    "Q": "the covariance of the process noise",
    "r": "the variance of each output's own noise",
    "x0": "the first state",
    "P0": "its error covariance",
    "tau_l": "the dead zone's left break point",
    "tau_r": "its right break point",
    "h_l": "the slope left of it",
    "h_r": "the slope right of it",
    "y_min": "readings at or below this are censored",
    "y_max": "and so are those at or above this",
}
_ABOUT_FAULTS = {"Bf": "the next state, from the faults", "Df": "the outputs, from the faults"}


def remote(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> Part:
    given, settings = design.parameters, design.settings
    levels, names_faults = given.threshold.levels, settings.evaluation == "glr"
    slopes = np.array([given.h_l, given.h_r])
    share = require_resolution(design, arithmetic, y.error / np.where(slopes > 0, slopes, np.inf).min(axis=0))
    about = _ABOUT | (_ABOUT_FAULTS if names_faults else {})
    fields = (
        *(reals(name, getattr(given, name), text) for name, text in about.items()),
        *box_fields(design),
        *evaluation_fields(settings, levels, given.information_floor),
    )

    def margin(trace: Trace) -> Floats:
        return np.asarray(thousandth(trace) * (1 + 1000 * share * np.sqrt(settings.memory)))

    part = Part(
        Path(__file__).with_name("tobit_remote.h"),
        fields,
        evaluation_sizes(settings, levels, len(given.A)),
        Test(margin),
        estimates=names_faults,
        notes=(UNPROVED,),
    )
    return with_opening(part, given.U0, settings.handed_over)


PROGRAM = Program(remote=remote)
