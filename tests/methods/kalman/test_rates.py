"""The stated false-alarm rate under every option, and what becomes of faults."""

import numpy as np
import pytest

import verify
from tests.methods.kalman.support import KNOWN, design, simulate

RATE = {"detector.false_alarm_rate": 0.01}
UNSTABLE = {"plant.A": [[1.05, 0.2], [0, 0.9]]}
CASES = {
    "window": {"detector.window": 5},
    "score": {"detector.evaluation": "score"},
    "rms": {"detector.evaluation": "rms"},
    "cusum": {"detector.evaluation": "cusum", "detector.drift": 0.5},
    "glr": {"detector.evaluation": "glr", "detector.candidates": 3, "fault": {"D": [1, 0]}},
    "watched mean": {"detector.watch": ["y2"], "detector.evaluation": "score"},
    "lqg": UNSTABLE | {"controller.kind": "lqg"},
    "output feedback": {"controller": {"kind": "output-feedback", "K": [[0.5, 1.2]]}},
    "send-on-delta": {"trigger": {"kind": "send-on-delta", "delta": 1}},
    "relative": {"trigger": {"kind": "relative", "delta": 0.5}},
    "heavy tails": {"uncertainty.C": 1.0, "noise.R": 1e-4},
    "freezing that sticks": {
        "detector.freeze": True,
        "noise.R": 1.0,
        "noise.Q": 0.3,
        "plant.A": [[0.99, 1], [0, 0.99]],
        "plant.C": [1, 0],
        "fault": {"D": 1},
    },
}


@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_the_stated_rate_holds(changes):
    made = design(RATE | changes)
    assert verify.check(made.document()).verdict == "proved"
    assert simulate(made, 300, 1000).trace.alarm[:, 100:].mean() == pytest.approx(0.01, rel=0.2)


def test_a_threshold_is_simulated_for_an_unstable_plant_too():
    made = design(RATE | UNSTABLE | {"detector.evaluation": "rms", "detector.window": 3})
    assert simulate(made, 1500, 150).trace.alarm[:, 10:].mean() == pytest.approx(0.01, rel=0.15)


def test_lost_packets_are_missing_readings_and_raise_no_alarms():
    trace = simulate(design(RATE | {"channel.loss_probability": 0.3}), 200, 1000, input=("50*sin(k)",)).trace
    assert trace.suspended.mean() == pytest.approx(0.3, abs=0.01)
    assert trace.alarm[~trace.suspended].mean() == pytest.approx(0.01, rel=0.1)


def test_a_triggered_node_alarms_as_a_periodic_one_does_with_fewer_packets():
    fault = ("2 * (100 <= k < 120)", "0", "0")
    periodic = simulate(design(), 50, 300, fault=fault).trace
    triggered = simulate(design(CASES["send-on-delta"]), 50, 300, fault=fault).trace
    assert (triggered.alarm == periodic.alarm).all()
    assert triggered.sent[triggered.alarm].all()
    assert triggered.sent.mean() < 0.3

    lossy = simulate(
        design(CASES["send-on-delta"] | {"channel.loss_probability": 0.3}), 50, 300, fault=fault
    ).trace
    assert not (lossy.alarm & ~lossy.suspended & ~periodic.alarm).any()
    assert lossy.alarm[:, 100:120].any(axis=1).mean() > 0.7


def test_a_disturbance_counts_as_noise_and_the_checker_says_so():
    made = design(RATE | {"noise": None, "disturbance": {"B": [[1, 0], [0, 1]], "D": [[0, 1], [0, 0]]}})
    assert simulate(made, 100, 500, disturbance=("extreme",)).trace.alarm.mean() <= 0.01
    assumed = " ".join(verify.check(made.document()).assumed)
    assert "disturbance is treated as white" in assumed and "R is singular" in assumed


def test_a_watched_sensor_keeps_showing_a_bias_that_the_filter_would_absorb():
    plant = {"plant": {"A": 0.9, "C": 1}, "noise": {"Q": 1, "R": 1e-6}, "fault": {"D": 1}}
    plant |= KNOWN | {"detector.evaluation": "score", "detector.threshold": 11}
    updating, watching = (
        design(plant | watch).run(np.full(50, 3.0)) for watch in ({}, {"detector.watch": ["y1"]})
    )
    assert updating.residual[-1, 0] == pytest.approx(0.3, rel=1e-4) and not updating.alarm[-1]
    assert watching.residual[-1, 0] == 3 and watching.alarm[-1]


@pytest.mark.parametrize("changes", [{}, {"detector.freeze": True}, CASES["score"], CASES["send-on-delta"]])
@pytest.mark.parametrize("fault", range(3))
def test_each_fault_is_named_and_no_other(changes, fault):
    sizes = tuple(f"{4 * (i == fault)} * (k >= 50)" for i in range(3))
    made = design({"detector.threshold": 13.8} | changes)
    isolated = simulate(made, 200, 80, fault=sizes).trace.isolated[:, 50:]
    assert (isolated == fault).any(axis=1).mean() > 0.95
    assert np.isin(isolated, (fault, -1)).mean() > 0.995


def test_a_jump_in_one_of_two_twin_sensors_is_named_at_once():
    """Once absorbed, an offset of either looks the same. Only the sample before the alarm tells."""
    twins = {
        "plant": {"A": 0.999, "C": [[1], [1]]},
        "noise": {"Q": 1e-3, "R": [1, 0.01]},
        "fault": {"D": np.eye(2)},
    }
    isolated = simulate(design(twins), 200, 60, fault=("10 * (k >= 50)", "0")).trace.isolated
    assert (isolated[:, 50] == 0).mean() > 0.95 and not (isolated[:, 50:] == 1).any()


def test_an_alarm_that_never_ends_keeps_naming_the_fault_of_the_moment():
    fault = ("10 * (50 <= k < 1500)", "10 * (k >= 1500)", "0")
    isolated = simulate(design(), 5, 3000, fault=fault).trace.isolated
    assert (isolated[:, 1000:1500] == 0).mean() > 0.9 and (isolated[:, 2500:] == 1).mean() > 0.9


def test_faults_that_look_alike_are_never_named():
    made = design({"fault": {"D": [[1, -2], [1, -2]]}})
    trace = simulate(made, 20, 80, fault=("4 * (k >= 50)", "0")).trace
    assert trace.alarm[:, 50].all() and (trace.isolated == -1).all()
    (claim,) = (claim for claim in verify.check(made.document()).claims if "distinguishable" in claim.name)
    assert claim.verdict == "refuted" and not claim.required
