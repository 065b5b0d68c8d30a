"""The guarantee in a saturating loop, behind dead time, and over a link that misbehaves."""

import numpy as np
import pytest

import synth
import verify
from synth.errors import Infeasible
from synth.export import export
from tests.export.support import assert_check_passes
from tests.methods.tolerant.plants import MOTOR, SERVO, TRIGGERS, hard_runs, watch
from tests.support import proved

SMALL = MOTOR.but(spread={"R": 0.1, "L": 0.05})
ALARMS_ONLY = {"kind": "alarm", "max_interval": 10}


def test_a_saturating_loop_with_a_wrapping_encoder_never_alarms():
    controller = {"kind": "pid", "Kp": 12, "Ki": 120, "Kd": 0.12, "output": "y1", "limits": [-24, 24]}
    design = SERVO.design(controller=controller, plant={"period": {"y1": "2*pi"}})
    places, random = SERVO.corners(2), np.random.default_rng(0)
    A, B, Bd, C, _, Dd, _ = SERVO.sampled(places)
    d = (SERVO.disturbances(random, len(places), 300, "extreme")[:, :, 0] * SERVO.bound)[..., None]
    x, y, u = np.zeros((len(places), 3, 1)), [], []
    for k in range(300):
        y.append(C @ x + Dd @ d[:, k])
        u.append(np.clip(12 * (40 - x[:, :1]) - 0.12 * x[:, 1:2], -24, 24))
        x = A @ x + B @ (u[-1] + 12 * (k >= 250)) + Bd @ d[:, k]
    y, u = np.stack(y, axis=1)[..., 0], np.stack(u, axis=1)[..., 0]
    y[..., 0] = np.round(y[..., 0] / SERVO.resolution) % 4096 * SERVO.resolution
    alarm = watch(design, y, u).alarm
    assert proved(design) and (u[:, :50] == 24).all()
    assert not alarm[:, :250].any() and alarm.any(axis=1).all()


def test_a_dead_time_may_be_uncertain_by_the_input_lag():
    late = SMALL.but(lag=2)
    design = late.design(plant={"input_delay": [0.05]})
    y, felt = hard_runs(late, 0, repeats=4)
    commanded = np.vstack([felt[5:], felt[:5]])
    assert proved(design) and not watch(design, y, commanded).alarm.any()
    assert watch(design, y, felt).alarm.any()


@pytest.mark.parametrize("gain", ["2%", "0%"])
def test_an_input_lag_may_be_a_fraction_of_a_sample(gain):
    """(3 - s) / ((s + 1) (s + 2)) first moves the wrong way, so no mix of whole lags gives its response."""
    case = synth.build_case(
        {"time": "continuous", "dt": 0.5, "transfer": "(3 - s) / ((s + 1) * (s + 2))"},
        disturbance={"D": 1, "bound": 0.001},
        fault={"D": 1},
        tolerances={"input_gain": {"u1": gain}, "input_lag": 1},
        detector={"method": "diagnostic-observer"},
    )
    design, u = synth.design(case), np.random.default_rng(0).choice([-1.0, 0.0, 1.0], 100)

    def alarms(lag):
        since = np.maximum(0.5 * (np.arange(100)[:, None] - np.arange(100) - lag), 0)
        y = (1.5 - 4 * np.exp(-since) + 2.5 * np.exp(-2 * since)) @ np.diff(u, prepend=0)
        return design.run(y, u=u).alarm.any()

    assert proved(design) and not any(map(alarms, np.linspace(0, 1, 11))) and alarms(2)
    document = design.document()
    document["parameters"]["relations"]["tests"][0]["lagging"][-1] *= 0.99
    assert verify.check(document).verdict == "refuted"


def test_a_dead_time_between_samples_is_left_to_the_input_lag():
    with pytest.raises(Infeasible) as refusal:
        SMALL.design(plant={"input_delay": [0.057]})
    assert "Round it down" in refusal.value.remedy and "input_lag" in refusal.value.remedy


def test_the_wait_for_a_dead_time_counts_towards_the_deadline():
    fault = {"B": [0, "1 / L"], "size": 20, "within": 0.1}
    for dead_time, seconds in ((0.05, 0.06), (0.2, np.inf)):
        design = SMALL.design(plant={"input_delay": [dead_time]}, fault=fault)
        assert design.method.promise(design).seconds[0] >= seconds
        assert proved(design) == (seconds < np.inf)


def test_tolerances_reach_through_a_transfer_function():
    case = synth.build_case(
        {"time": "continuous", "dt": 1, "transfer": "gain * exp(-3*s) / (lag*s + 1)"},
        parameters={"gain": 2, "lag": 20},
        disturbance={"D": 1, "bound": 0.01},
        fault={"D": 1},
        tolerances={"parameters": {"gain": "10%", "lag": "20%"}},
        detector={"method": "diagnostic-observer"},
    )
    design, since = synth.design(case), np.maximum(np.arange(200) - 13, 0)

    def alarms(gain, lag):
        return design.run(gain * (1 - np.exp(-since / lag)), u=1.0 * (np.arange(200) >= 10)).alarm.any()

    assert proved(design) and not any(alarms(gain, lag) for gain in (1.8, 2.2) for lag in (16, 24))
    assert alarms(2.4, 20)


@pytest.mark.parametrize("trigger", [*TRIGGERS, TRIGGERS[2] | {"send_inputs": True}, ALARMS_ONLY])
def test_late_packets_outages_and_restarts_raise_no_alarm(trigger):
    channel = {"loss_probability": 0.1, "burst_length": 3, "latency": 2, "restart_interval": 37}
    design, random = SMALL.design(trigger=trigger, channel=channel), np.random.default_rng(0)
    y, u = hard_runs(SMALL, 1, steps=200, repeats=2)
    assert proved(design) and not watch(design, y, u, random=random).alarm.any()
    y[:, 20:, 1] += 0.5
    assert watch(design, y, u, random=random).alarm.any(axis=1).mean() > 0.5


@pytest.mark.parametrize(("lag", "dead_time"), [(0, 0), (1, 0.03)])
def test_a_node_that_reports_only_alarms_runs_the_tests_in_c(lag, dead_time, tmp_path):
    scenario = {"input": ["6 * sin(0.05 * k)"], "fault": ["3 * (k > 100)"]}
    design = SMALL.but(lag=lag).design(
        plant={"input_delay": [dead_time]}, trigger=ALARMS_ONLY, scenario=[scenario]
    )
    assert_check_passes(export(design), tmp_path, "check", "OPTIMISE=")
