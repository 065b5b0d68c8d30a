"""For which signals and sizes a fault is claimed to be found in time."""

import numpy as np
import pytest

import synth
import verify
from synth.case.case import with_keys

IN_TIME = "fault f1 found in time"
GAIN = {"sensor_gain": {"y1": "1%"}}


def lag(size=5, **tables):
    """y = u / (s + 1) about u0 = 10, under a step of 2."""
    return synth.design(
        synth.build_case(
            {"time": "continuous", "dt": 0.1, "A": -1, "B": 1, "C": 1, "u0": 10} | tables.pop("plant", {}),
            disturbance={"D": 1, "bound": 0.01},
            fault={"D": 1, "size": size, "within": 1},
            detector={"method": "diagnostic-observer"},
            **{"scenario": [{"input": "10 + 2 * (t >= 1)"}]} | tables,
        )
    )


def in_time(document):
    return next(claim for claim in verify.check(document).claims if claim.name == IN_TIME)


@pytest.mark.parametrize(
    ("tolerances", "key", "narrower"),
    [
        (None, "certificates.range.inputs", 1.99),
        (None, "certificates.range.readings", 1.7),
        (GAIN, "parameters.relations.signals.inputs", 1.99),
        (GAIN, "parameters.relations.signals.outputs", 1.7),
        (GAIN, "parameters.relations.signals.changes", 0.15),
    ],
)
def test_a_range_that_leaves_out_a_scenario_is_refuted(tolerances, key, narrower):
    document = lag(tolerances=tolerances).document()
    assert in_time(document).verdict == "proved"
    claim = in_time(with_keys(document, {key: [narrower]}))
    assert claim.verdict == "refuted" and "A scenario takes" in claim.detail


def test_the_inputs_of_a_limited_drive_range_up_to_its_limits():
    controller = {"kind": "pid", "Kp": 1, "Ki": 1, "limits": [0, 24]}
    document = lag(controller=controller, scenario=[{"input": "0.1"}]).document()
    assert in_time(document).verdict == "proved" and "u1 ±14 " in in_time(document).statement
    assert any("taken from simulating" in text for text in verify.check(document).assumed)
    assert in_time(with_keys(document, {"certificates.range.inputs": [13.9]})).verdict == "refuted"
    hard = lag(50, controller=controller, scenario=[{"input": "100"}], tolerances=GAIN)
    assert hard.parameters.relations.signals.inputs.tolist() == [14]


@pytest.mark.parametrize("tolerances", [None, {"input_gain": {"u1": "1%"}}])
def test_an_offset_of_a_whole_turn_is_not_claimed_to_be_found(tolerances):
    shaft = {"A": 0, "u0": 0, "period": {"y1": 8}}
    design = lag(1, plant=shaft, tolerances=tolerances, scenario=[{"input": "1"}])
    assert not design.run(8.0 * (np.arange(50) > 20), u=np.zeros(50)).alarm.any()
    claim = in_time(design.document())
    assert claim.verdict == "proved" and "1 or more but below 4," in claim.statement
    assert any("half its period" in text for text in verify.check(design.document()).assumed)
    assert in_time(with_keys(design.document(), {"case.fault.size": [8]})).verdict == "refuted"
    hasty = with_keys(design.document(), {"case.plant.period.y1": 0.19})
    assert "in one sample" in in_time(hasty).detail
    fine = lag(1, plant=shaft | {"period": {"y1": 0.05}}, tolerances=tolerances, scenario=[{"input": "0"}])
    assert np.isinf(fine.method.promise(fine).sizes).all()
