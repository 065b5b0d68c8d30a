"""Readings at which the numbers overflow or saturate must neither silence the node nor end the detector."""

import numpy as np
import pytest

import synth
from synth.export import Options, export
from synth.files import write_files
from tests.export.example.method import example_design
from tests.export.example.program import PROGRAM
from tests.export.support import SANITIZERS, compile_with, exported, run
from tests.support import bundled_design

TRIGGERS = [{"kind": "relative", "delta": 0.01}, {"kind": "send-on-delta", "delta": 0.3}]


def player(firmware, folder, side="node"):
    """From rows of y and the inputs to: sent, alarm, statistic, out of range."""
    write_files(folder, firmware.files)
    program = compile_with(folder / side, "samples.c", *SANITIZERS)
    return lambda samples: np.frombuffer(run(program, input=samples.tobytes())).reshape(-1, 4).T


@pytest.mark.parametrize("trigger", TRIGGERS, ids=lambda trigger: trigger["kind"])
def test_float32_sends_whatever_python_sends(trigger, tmp_path):
    design, random = example_design({"trigger": trigger}), np.random.default_rng(0)
    samples = (random.choice([-1, 1], (500, 3)) * 10 ** random.uniform(15, 38.5, (500, 3))).astype(np.float32)
    samples[:, 2] = 0
    sent = player(export(design, Options("float32"), PROGRAM), tmp_path)(samples)[0]
    expected = design.run(samples[:, :2].astype(float), np.zeros((500, 1))).sent
    assert expected.sum() > 450 and sent[expected].all()


@pytest.mark.parametrize("trigger", TRIGGERS, ids=lambda trigger: trigger["kind"])
def test_fixed_point_sends_a_saturated_reading_however_near_the_last_one_was(trigger, tmp_path):
    play = player(export(example_design({"trigger": trigger}), Options("fixed"), PROGRAM), tmp_path)
    readings = [32700, 32710, 10**6, 10**7, 32700, 32710]
    sent, _, _, out_of_range = play(np.array([[y, 0, 0] for y in readings], np.int32))
    assert sent.tolist() == [1, 0, 1, 1, 1, 0]
    assert out_of_range.tolist() == [0, 0, 1, 1, 0, 0]


def test_the_detector_outlives_the_largest_reading_and_input(tmp_path):
    firmware, model = exported("three_tank", "float32"), bundled_design("three_tank").model
    rest = np.concatenate([model.y0, model.u0])
    play = player(firmware, tmp_path)
    for column in (0, -1):
        samples = np.tile(rest, (3000, 1))
        samples[10:13, column] = 3e38, 3e38, -3e38
        samples[-5:, 0] += firmware.builds[0].own.y.peak[0] / 2
        alarm = play(samples.astype(np.float32))[1]
        assert alarm[10:20].any() and not alarm[-1000:-5].any() and alarm[-5:].any()


def test_a_scheduled_value_that_is_no_number_suspends_the_test_which_then_starts_afresh(tmp_path):
    tables = {"noise": {"Q": 0.01, "R": 0.01}, "fault": {"D": 1}, "detector": {"method": "kalman"}}
    design = synth.design(synth.build_case({"A": "0.5 + 0.1 * sin(k)", "C": 1}, **tables))
    play = player(export(design), tmp_path, "remote")
    samples = np.float32([[0.1 * (-1) ** k, 0, 0.5] for k in range(20)])
    _, _, healthy, _ = play(samples)
    samples[[5, 9], 0] = 1
    assert play(samples)[1, [5, 9]].all()
    samples[[5, 9], 2] = np.inf, np.nan
    _, alarm, statistic, out_of_range = play(samples)
    assert not alarm.any() and np.flatnonzero(out_of_range).tolist() == [5, 9]
    np.testing.assert_array_equal(statistic[10:], healthy[:10])
    assert healthy[1:].all()
