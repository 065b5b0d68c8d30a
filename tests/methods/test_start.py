"""Every statistical method starts on a plant whose state it does not know."""

import numpy as np
import pytest

import verify
from synth.monitor import Monitor
from tests.methods.rigs import PLANTS, designed, readings, watched

RATE = 0.01
DETECTORS = {
    "kalman": {"method": "kalman"},
    "kalman, score": {"method": "kalman", "evaluation": "score"},
    "kalman, rms": {"method": "kalman", "evaluation": "rms"},
    "tobit": {"method": "tobit"},
    "attack-robust": {"method": "attack-robust"},
}
# The samples whose readings it takes to tell the state.
NEEDED = {"two sensors": 1, "hidden speed": 2, "slow": 1}


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("detector", DETECTORS.values(), ids=DETECTORS)
def test_the_rate_holds_from_the_first_tested_sample(detector, plant):
    design = designed(PLANTS[plant], **detector, false_alarm_rate=RATE)
    assert verify.check(design.document()).verdict == "proved"
    trace = watched(design, readings(PLANTS[plant], 2000, 40, spread=1e4, u=3), u=3)
    assert trace.suspended[:, : NEEDED[plant]].all() and not trace.suspended[:, NEEDED[plant] :].any()
    assert trace.alarm.mean(axis=0).max() < 2.2 * RATE
    assert RATE / 2 < trace.alarm[:, 25:].mean() < 1.5 * RATE


@pytest.mark.parametrize("plant", PLANTS)
def test_the_imm_is_as_quiet_after_any_start_as_after_a_known_one(plant):
    rates = []
    for start, spread in (("known", 0), ("anywhere", 1e4)):
        design = designed(PLANTS[plant], method="imm", start=start)
        trace = watched(design, readings(PLANTS[plant], 500, 40, spread=spread, u=3), u=3)
        rates.append(trace.alarm.mean())
    assert trace.suspended[:, : NEEDED[plant]].all() and not trace.suspended[:, NEEDED[plant] :].any()
    assert rates[1] <= 2 * rates[0] + 0.002


def test_the_tobit_filter_s_plain_residual_waits_until_it_would_not_feel_the_start():
    tables = PLANTS["two sensors"]
    design = designed(tables, method="tobit", evaluation="rms", false_alarm_rate=RATE)
    trace = watched(design, readings(tables, 2000, 40, spread=1e4))
    assert not trace.suspended[:, 8:].any() and trace.alarm.mean(axis=0).max() < 2.2 * RATE


@pytest.mark.parametrize("method", ["kalman", "tobit", "imm", "attack-robust"])
class TestEveryMethod:
    def test_missing_first_readings_put_the_start_off(self, method):
        y = readings(PLANTS["hidden speed"], 200, 30, spread=1e3)
        y[:, [0, 1, 3]] = np.nan
        trace = watched(designed(PLANTS["hidden speed"], method=method), y)
        assert trace.suspended[:, :5].all() and not trace.suspended[:, 6:].any()
        assert trace.alarm.mean() < 0.004

    def test_a_fault_or_an_overload_that_is_there_from_the_start_is_found(self, method):
        design = designed(PLANTS["two sensors"], method=method)
        y = readings(PLANTS["two sensors"], 50, 30, spread=50, fault=8)
        assert watched(design, y).alarm[:, 10:].mean() > 0.9
        y[..., 0] = 9.9e37
        assert watched(design, y).alarm[:, 3:].all()

    def test_lost_packets_in_the_first_silence_raise_no_alarms(self, method):
        link = {"trigger": {"kind": "send-on-delta", "delta": 0.5}, "channel": {"loss_probability": 0.3}}
        quiet = {"threshold": 0.99 if method == "imm" else 20}
        design = designed(PLANTS["hidden speed"] | link, method=method, **quiet)
        y = readings(PLANTS["hidden speed"], 300, 30, spread=100)
        trace = Monitor(design, len(y), np.random.default_rng(0)).advance(y, np.zeros((30, 1)))
        assert trace.alarm.any(axis=1).mean() < 0.02 and trace.suspended[:, 20:].mean() < 0.5


def test_the_fault_estimate_does_not_mistake_the_start_for_a_fault():
    design = designed(PLANTS["two sensors"], method="attack-robust")
    trace = watched(design, readings(PLANTS["two sensors"], 200, 30, spread=1e4))
    assert np.abs(trace.fault_estimate).max() < 2 * design.parameters.estimation.levels[0]


def test_the_first_statistics_are_those_of_a_least_squares_fit_of_the_start():
    """Their sum is the energy that is left of the readings once the best first state has been fitted."""
    tables, steps = PLANTS["hidden speed"], 12
    y = readings(tables, 1, steps, spread=100)
    y[0, 1] = np.nan
    A, C = (np.array(tables["plant"][key]) for key in "AC")
    seen = np.concatenate([C @ np.linalg.matrix_power(A, k) for k in range(steps)])
    noise = tables["noise"]["R"] * np.eye(steps)
    for k in range(1, steps):
        driven = np.vstack([np.zeros((k, 2)), seen[:-k]])
        noise += driven * tables["noise"]["Q"] @ driven.T
    kept = ~np.isnan(y[0, :, 0])
    white = np.linalg.inv(np.linalg.cholesky(noise[np.ix_(kept, kept)]))
    left = np.linalg.lstsq(white @ seen[kept], white @ y[0, kept, 0], rcond=None)[1][0]
    trace = watched(designed(tables, method="kalman"), y)
    assert trace.suspended[0].tolist() == [True] * 3 + [False] * 9
    assert trace.statistic.sum() == pytest.approx(left, rel=1e-4)


def test_uncertain_entries_make_noise_in_proportion_to_a_state_that_starts_far_away():
    tables = PLANTS["two sensors"] | {"uncertainty": {"A": [1e-4, 0, 0, 1e-4], "C": [1e-4, 0, 0, 1e-4]}}
    design = designed(tables, method="kalman", false_alarm_rate=RATE)
    trace = watched(design, readings(tables, 2000, 40, spread=1e3))
    assert not trace.suspended[:, 2:].any()
    assert RATE / 2 < trace.alarm[:, 2:].mean() < 2 * RATE


@pytest.mark.parametrize("options", [{"freeze": True}, {"watch": ["y1"], "threshold": 12}])
def test_a_filter_that_keeps_faults_in_view_finds_one_from_the_start(options):
    tables = PLANTS["two sensors"]
    trace = watched(
        designed(tables, method="kalman", **options), readings(tables, 50, 30, spread=50, fault=8)
    )
    assert trace.alarm[:, 10:].mean() > 0.9


def test_a_known_start_is_trusted_unless_the_test_would_feel_its_uncertainty():
    tables = PLANTS["two sensors"] | {"plant": PLANTS["two sensors"]["plant"] | {"x0_bound": [5, 5]}}
    y = readings(tables, 1000, 20, spread=5)
    for evaluation, suspended in (("chi-square", 0), ("rms", 1)):
        design = designed(tables, method="kalman", evaluation=evaluation, start="known")
        trace = watched(design, y)
        assert trace.suspended[0].sum() == suspended and trace.alarm.mean() < 0.002


@pytest.mark.parametrize("factor", [0, 0.1, 10])
@pytest.mark.parametrize("method", ["kalman", "tobit", "imm", "attack-robust"])
def test_another_first_covariance_is_refuted(method, factor):
    document = designed(PLANTS["hidden speed"], method=method).document()
    holder = document["parameters"].get("node", document["parameters"])
    holder["U0"] = (factor * np.array(holder["U0"])).tolist()
    assert "start anywhere" in [claim.name for claim in verify.check(document).failures]
