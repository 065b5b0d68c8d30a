"""A shaft whose angle wraps, simulated by hand."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import cont2discrete

import synth
from synth.errors import Infeasible, InputError
from synth.export import Options, export
from synth.logs.recording import Recording
from synth.monitor import Monitor
from synth.network.turns import Turns
from synth.simulation.runs import play
from tests.export.support import assert_check_passes
from tests.logs.support import calibrate

SHAFT = {"time": "continuous", "dt": 0.01, "A": [[0, 1], [0, -2]], "B": [0, 20], "C": [1, 0]}
SHAFT |= {"outputs": ["angle"], "period": {"angle": "2*pi"}}
FAST = {"steps": 400, "input": "20 + sin(t)", "fault": "0.5 * (k > 300)"}


def shaft(plant=None, **tables):
    usual = {
        "disturbance": {"B": [[0, 0], [1, 0]], "D": [0, 1], "bound": [0.1, 0.002]},
        "fault": {"D": 1},
        "detector": {"method": "residual-bank"},
        "scenario": [FAST],
    }
    return synth.build_case(SHAFT | (plant or {}), **usual | tables)


@cache
def watched(trigger="periodic"):
    return synth.design(shaft(trigger={"kind": trigger} | {"max_interval": 50} if trigger == "alarm" else {}))


def turning(torque, steps):
    A, B = cont2discrete((np.array(SHAFT["A"]), np.c_[SHAFT["B"]], np.eye(2), np.zeros((2, 1))), 0.01)[:2]
    x, angle, u = np.array([100.0, 10 * torque]), np.empty(steps), torque + np.sin(np.arange(steps) / 30)
    for k in range(steps):
        angle[k], x = x[0], A @ x + B[:, 0] * u[k]
    return angle + np.random.default_rng(0).uniform(-0.002, 0.002, steps), u


@pytest.mark.parametrize("trigger", ["periodic", "alarm"])
@pytest.mark.parametrize("torque", [-10, 0.5, 10])
def test_any_number_of_turns_is_healthy_and_a_slip_is_found(torque, trigger):
    angle, u = turning(torque, 1000)
    angle[500:512] = np.nan
    angle[950:] += 0.05
    trace = watched(trigger).run(angle % (2 * np.pi), u)
    assert not trace.alarm[:950].any()
    assert trace.alarm[950:952].any()
    assert trace.suspended.mean() < 0.1


@pytest.mark.parametrize("method", ["diagnostic-observer", "kalman", "tobit"])
def test_other_methods_follow_the_turns(method):
    angle, u = turning(10, 400)
    angle[350:] += 0.05
    rate = {} if method == "diagnostic-observer" else {"false_alarm_rate": 1e-4}
    design = synth.design(shaft(detector={"method": method, **rate}, scenario=[]))
    trace = design.run(angle % (2 * np.pi), u)
    assert not trace.alarm[:350].any() and trace.alarm[350:353].any()


def test_the_count_stays_small_and_does_not_depend_on_the_blocks():
    angle, u = turning(25, 600)
    y = (angle % (2 * np.pi))[None, :, None]
    counted, afresh = Turns(shaft(), 1).count(y)
    assert np.abs(counted).max() <= 32 * np.pi
    np.testing.assert_allclose(np.diff(counted.ravel())[~afresh[1:]], np.diff(angle)[~afresh[1:]], atol=1e-9)
    monitor = Monitor(watched())
    parts = [monitor.advance(y[:, k : k + 7], u[k : k + 7, None]).statistic for k in range(0, 600, 7)]
    np.testing.assert_allclose(np.hstack(parts)[0], watched().run(y[0], u).statistic, atol=1e-9)


def test_simulated_readings_wrap_and_lost_packets_hide_no_restart():
    design = synth.design(shaft(channel={"loss_probability": 0.2}))
    run = play(design, design.case.tables.scenario[0], 20, 0)
    assert 3 < np.abs(run.y).max() <= np.pi
    assert not run.trace.alarm[:, :301].any()
    assert run.trace.alarm.any()


def test_calibration_takes_no_wrap_for_noise():
    angle, u = turning(1, 3000)
    case = shaft(disturbance=None, noise={"Q": [0, 1e-3], "R": 1e-5}, detector={"method": "kalman"})
    design = calibrate(case, Recording({"angle": angle % (2 * np.pi), "u1": u}), 0.01)
    assert design.model.R[0, 0] == pytest.approx(0.002**2 / 3, rel=0.5)
    assert list(design.calibration["ranges"]) == ["u1"]


@pytest.mark.parametrize("trigger", ["periodic", "alarm"])
def test_the_c_counts_turns_alike(trigger, tmp_path):
    assert_check_passes(export(watched(trigger)), tmp_path, "check")
    with pytest.raises(Infeasible, match="floating point"):
        export(watched(trigger), Options("fixed"))


@pytest.mark.parametrize(
    ("plant", "tables", "message"),
    [
        ({"period": {"angel": 360}}, {}, "no output 'angel'"),
        ({}, {"detector": {"method": "kalman", "start": "known"}}, "trusts x0"),
        (
            {"C": [[1, 0], [3, 0]], "outputs": ["angle", "motor"]},
            {"disturbance": None, "fault": {"D": [1, 0]}},
            "other outputs also show",
        ),
    ],
)
def test_what_cannot_be_followed_is_refused(plant, tables, message):
    with pytest.raises(InputError, match=message):
        shaft(plant, **tables)
