"""The IMM's filter, against filterpy and on inputs that break naive ones."""

import json

import numpy as np
import pytest
from scipy.linalg import block_diag

import synth
from synth import build_case
from synth.case.schema import Scenario
from synth.errors import Infeasible, InputError
from synth.methods.gaussian import scratch
from synth.methods.imm.modes import Bank, Modes, weigh
from synth.simulation.runs import play
from tests.methods.imm.tracking import scenario, tracking
from tests.support import bundled_design


def filterpy_estimator(design, u):
    """The same six filters, started one step earlier because filterpy predicts first."""
    from filterpy.kalman import IMMEstimator, KalmanFilter

    model, given, filters = design.model, design.parameters, []
    back = np.linalg.inv(model.A)
    for working in (1, 0):
        for direction in np.column_stack([np.zeros(4), model.Bf]).T:
            own = KalmanFilter(5, 2)
            own.F, own.B = block_diag(model.A, 1.0), np.vstack([model.B, [0, 0]])
            own.F[:4, 4] = direction
            own.H, own.R = np.pad(working * model.C, ((0, 0), (0, 1))), model.R
            own.Q = block_diag(model.Q, 0.01)
            own.x = np.append(back @ (model.x0 - model.B @ u), 0.0)
            own.P = block_diag(back @ (model.P0 - model.Q) @ back.T, 400.0)
            filters.append(own)
    return IMMEstimator(filters, np.kron([1, 0], given.mu_f), np.kron(given.Pi_delta, given.Pi_f))


def test_matches_filterpy_when_every_sample_is_sent():
    design = tracking({"trigger.theta": 0, "detector.amplitude_reset": False, "detector.start": "known"})
    run, u = play(design, scenario(), 1, seed=0), np.array([5.0, 5.0])
    peer, extras = filterpy_estimator(design, u), run.trace.of_run(0).extras
    assert run.trace.sent.all()
    for k, y in enumerate(run.y[0]):
        peer.predict(u)
        peer.update(y)
        mu = peer.mu.reshape(2, 3)
        assert extras["mode_probabilities"][k] == pytest.approx(mu.sum(axis=0), abs=1e-8)
        assert extras["dropout_probability"][k] == pytest.approx(mu[1].sum(), abs=1e-8)
        assert extras["state_estimate"][k] == pytest.approx(peer.x[:4], abs=1e-8, rel=0)


def test_imm_underflow_pitfall(reference):
    pitfall = json.loads((reference / "pitfalls/imm_underflow.json").read_text())
    given = pitfall["input"]
    x, P = np.array(given["mode_states"], dtype=float)[:, None], np.full((2, 1, 1), given["P"])
    bank, z = Bank(x, P, np.array(given["prior"])), np.array([float(given["z"])])
    unused = dict.fromkeys(Modes._fields, np.zeros(0))
    modes = Modes(**unused | {"H": np.ones((2, 1, 1)), "Q": np.zeros((1, 1)), "r": np.array([given["R"]])})
    weigh(modes, bank, 2, z, z, np.zeros(1), scratch(1, 1))
    assert bank.mu.tolist() == pitfall["right_answer"]["posterior"]


@pytest.mark.parametrize("index", [0, 1])
def test_a_fault_250_times_the_expected_size_is_isolated(index):
    faults = ["0", "0"]
    faults[index] = "5000 * (k >= 45)"
    trace = play(bundled_design("tracking"), scenario(fault=faults), 200, seed=1).trace
    assert (trace.isolated[:, 48:] == index).mean() > 0.995
    assert not (trace.isolated == 1 - index).any()
    assert np.median(np.abs(trace.fault_estimate[:, -1, index] - 5000)) < 1


def test_the_reset_lets_one_fault_follow_another():
    change = scenario(fault=["20 * (45 <= k < 70)", "-10 * (k >= 70)"])
    found = {
        reset: (
            play(tracking({"detector.amplitude_reset": reset}), change, 200, 2).trace.isolated[:, 77] == 1
        ).mean()
        for reset in (True, False)
    }
    assert found[True] > 0.98 and found[False] < 0.5


def test_a_dropout_is_flagged_at_once_and_alarms_only_if_it_lasts():
    dropouts = ["-(k == 25) - (60 <= k < 70)"] * 2
    trace = play(bundled_design("tracking"), scenario(fault=None, gain_fault=dropouts), 100, 3).trace
    assert (trace.extras["dropout_probability"][:, [25, 60, 69]] > 0.99).all()
    assert not trace.alarm[:, :62].any()
    assert trace.alarm[:, 62:70].all() and (trace.isolated[:, 62:70] == -1).all()
    assert trace.alarm[:, 70:].mean() < 0.001


def test_an_uncertain_start_near_zero_is_no_dropout():
    tables = {"plant": {"A": 1, "C": 1}, "noise": {"Q": 1e-4, "R": 1, "P0": 1e8}, "fault": {"B": 1}}
    y = np.random.default_rng(0).standard_normal(200)
    assert not synth.design(build_case(**tables, detector={"method": "imm"})).run(y).alarm.any()


def test_a_fault_in_both_state_and_sensor_is_sized_from_its_first_sample():
    tables = {"plant": {"A": 0.5, "C": 1}, "noise": {"Q": 1e-6, "R": 1e-6}, "fault": {"B": 3, "D": 1}}
    detector = {"method": "imm", "amplitude": 1, "window": 1, "dropout_probability": 0}
    f, x, y = 1.0 * (np.arange(20) >= 5) * (np.arange(20) < 12), 0.0, []
    for value in f:
        y.append(x + value)
        x = 0.5 * x + 3 * value
    trace = synth.design(build_case(**tables, detector=detector)).run(y)
    assert trace.fault_estimate[:, 0] == pytest.approx(f, abs=1e-3)


@pytest.mark.parametrize("directions", [[1, 2, -1], [0.7, 0.3]])
def test_faults_that_look_alike_alarm_without_being_named(directions):
    tables = {"plant": {"A": 0.9, "C": 1}, "noise": {"Q": 1e-6, "R": 1e-5}, "fault": {"B": [directions]}}
    design = synth.design(build_case(**tables, detector={"method": "imm"}))
    trace = design.run(np.r_[np.zeros(20), 10 * (1 - 0.9 ** np.arange(20))])
    assert trace.alarm[25:].all() and not trace.alarm[:20].any()
    assert (trace.isolated == -1).all() and not trace.fault_estimate.any()
    assert trace.extras["mode_probabilities"][25:, 1:].max(axis=1).min() > 0.99


@pytest.mark.parametrize("A", [0.99, 1])
def test_a_sensor_offset_that_the_filter_would_absorb_is_not_imagined(A):
    tables = {"plant": {"A": A, "C": 1}, "noise": {"Q": 0.04, "R": 0.01}, "fault": {"D": 1}}
    design = synth.design(build_case(**tables, detector={"method": "imm"}))
    assert play(design, Scenario(steps=5000), 40, 0).trace.alarm.mean() < 0.002
    assert play(design, Scenario(fault="2.5 * (k >= 100)"), 100, 0).trace.alarm[:, 103:110].mean() > 0.95


def test_under_a_bounded_disturbance_such_an_offset_is_found_at_five_bounds():
    tables = {"plant": {"A": 0.99, "C": 1}, "disturbance": {"B": 1, "bound": 0.1}, "fault": {"D": 1}}
    design = synth.design(build_case(**tables, detector={"method": "imm"}))
    alarm = play(design, Scenario(fault="0.55 * (k >= 100)"), 100, 0).trace.alarm
    assert alarm[:, 103].all() and not alarm[:, :100].any()


def test_the_default_size_suits_a_plant_sampled_fast():
    plant = {"time": "continuous", "dt": 0.01, "A": [[0, 1], [-4, -0.4]], "C": [[1, 0]]}
    fault = {"B": [[0, 0], [1, 0]], "D": [[0, 1]]}
    case = build_case(plant=plant, noise={"Q": [0, 0.01], "R": 1e-4}, fault=fault, detector={"method": "imm"})
    push = scenario(input=None, fault=["6 * (k >= 45)", "0"], gain_fault=None)
    assert (play(synth.design(case), push, 50, 4).trace.isolated[:, 70:] == 0).mean() > 0.98


def test_a_stated_false_alarm_rate_is_met():
    design = tracking({"detector.false_alarm_rate": 0.01})
    assert play(design, scenario(), 1000, 77, faulty=False).trace.alarm.mean() == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"detector.amplitude": [20, 0]}, InputError, "detector.amplitude: 0 is not positive"),
        ({"detector.amplitude": [1, 2, 3]}, InputError, "one number for each fault"),
        ({"detector.fault_prior": [0.5, 0.2, 0.2]}, InputError, "adds up to 0.9"),
        ({"detector.fault_transition": [[1, 0], [0, 1]]}, InputError, "must be 3x3"),
        ({"detector.fault_transition": [[2, -1, 0], [0, 1, 0], [0, 0, 1]]}, InputError, "not a probability"),
        ({"plant.C": [[1, 0, 0, 0], [0, 1, 0, 0]]}, Infeasible, "no output sees the mode"),
        ({"fault.B": [[0.5, 0], [1, 0], [0, 0], [0, 0]]}, Infeasible, "actuator_2 reaches no output"),
        ({"noise": None}, Infeasible, "noise.R"),
    ],
)
def test_refusals_name_the_key(changes, error, words):
    with pytest.raises(error, match=words):
        tracking(changes)
