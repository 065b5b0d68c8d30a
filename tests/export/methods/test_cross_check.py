"""The cross-check's C against its Python."""

import numpy as np
import pytest

from synth.designs import synthesise
from synth.export import Options, export
from synth.export.stimulus import Stimulus, Survey
from tests.export.support import SANITIZERS, STRICT, assert_check_passes
from tests.methods.cross_check.support import block, calibrated


def eventful(survey, seed):
    """The plant's own readings with every kind of event. The model's would break the relations throughout."""
    y, u = block(420, seed)
    y[40:70, 0] += 1
    y[90:120, 2] += np.random.default_rng(seed).normal(size=30)
    y[140:165, 1] = y[140, 1]
    y[180:183, 0] = y[200:210, 1] = np.nan
    y[250, 1] += 500
    y[280:320, 2] += 2
    u[350:360] += 40
    return Stimulus(y, u, {})


@pytest.mark.parametrize(
    ("trigger", "number"),
    [({}, None), ({"kind": "send-on-delta", "delta": 2.0}, "float64"), ({"kind": "alarm"}, None)],
    ids=["periodic", "send-on-delta", "alarm"],
)
def test_the_c_decides_as_python_does(trigger, number, tmp_path, monkeypatch):
    monkeypatch.setattr(Survey, "stimulus", eventful)
    design = synthesise(calibrated().case.replace({"trigger": trigger}))
    flags = " ".join([*STRICT, "-Wconversion", "-Wshadow", *SANITIZERS])
    # No bundled case shows this method to the optimiser, so one of these does.
    optimise = "" if trigger else "-O2"
    assert_check_passes(export(design, Options(number)), tmp_path, f"CFLAGS={flags}", f"OPTIMISE={optimise}")
