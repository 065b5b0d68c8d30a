"""Every method behind a dead time, on a plant that the test simulates from the exact difference equation."""

import numpy as np
import pytest

import synth
from synth.errors import Infeasible
from synth.monitor import Monitor
from tests.support import cli

PLANT = {"time": "continuous", "dt": 1, "A": -0.05, "B": 0.1, "C": 1, "input_delay": 7.5}
NOISE, BOUNDED = {"noise": {"Q": 1e-5, "R": 1e-4}}, {"disturbance": {"D": 1, "bound": 0.03}}
DETECTORS = {
    "kalman": NOISE,
    "tobit": NOISE,
    "imm": NOISE,
    "diagnostic-observer": BOUNDED,
    "residual-bank": BOUNDED,
}


def designed(method, plant=PLANT, detector=None, **tables):
    detector = {"method": method, **(detector or {})}
    return synth.design(
        synth.build_case(plant, fault={"D": 1}, detector=detector, **DETECTORS[method] | tables)
    )


def recording(first):
    """From this step on, with a sensor offset from step 250."""
    random = np.random.default_rng(0)
    u, x = np.append(np.zeros(8), random.uniform(-5, 5, 300)), np.zeros(309)
    half = np.exp(-0.025)
    for k in range(8, 308):
        x[k + 1] = half**2 * x[k] + 2 * (1 - half) * (u[k - 7] + half * u[k - 8])
    y = x[8:-1] + random.uniform(-0.01, 0.01, 300) + 2.0 * (np.arange(300) >= 250)
    return y[first:], u[8 + first :]


@pytest.mark.parametrize("method", DETECTORS)
def test_a_detector_that_starts_mid_run_is_quiet_until_the_fault(method):
    trace = designed(method).run(*recording(100))
    assert trace.suspended[:8].all() and not trace.suspended[40:].any()
    assert not trace.alarm[:150].any() and trace.alarm[150:155].any()


def test_the_summary_does_not_advise_the_tolerances_that_would_be_refused(tmp_path):
    (tmp_path / "late.toml").write_text("""
        plant = {time = "continuous", dt = 1, transfer = "exp(-1.5*s) / (s + 1)"}
        disturbance = {D = 1, bound = 0.03}
        fault = {D = 1}
        detector = {method = "diagnostic-observer"}
        scenario = [{steps = 60, input = 1, fault = "k > 30"}]""")
    summary = " ".join(cli("design", tmp_path / "late.toml", "-o", tmp_path, "--runs", 5).stdout.split())
    assert "Cover it with a disturbance" in summary and "sensor_gain" not in summary


def test_a_known_start_is_tested_at_once():
    trace = designed("kalman", detector={"start": "known"}).run(*recording(0))
    assert not trace.suspended.any() and trace.alarm.argmax() == 250


def test_the_result_does_not_depend_on_where_blocks_are_cut():
    design, (y, u) = designed("kalman", trigger={"kind": "send-on-delta", "delta": 0.5}), recording(100)
    monitor, whole = Monitor(design), design.run(y, u)
    parts = [monitor.advance(y[None, cut, None], u[cut, None]) for cut in np.split(np.arange(200), [3, 8, 9])]
    for name in ("statistic", "sent", "suspended", "alarm"):
        assert np.hstack([getattr(part, name)[0] for part in parts]).tolist() == getattr(whole, name).tolist()


@pytest.mark.parametrize(
    "plant",
    [
        PLANT,
        {"time": "continuous", "dt": 1, "transfer": [["exp(-s) / (s + 1)"], ["exp(-3*s) / (s + 2)"]]},
        {"equations": {"x": "0.5 * sin(x) + u"}, "measurements": {"y": "x + f + d"}, "inputs": ["u"]},
    ],
)
def test_a_guarantee_under_tolerances_is_refused_where_it_would_not_hold(plant):
    tables = {
        "fault": {"D": [1] * len(plant.get("transfer", "1"))},
        "disturbance": {"D": [1] * len(plant.get("transfer", "1")), "bound": 1},
    }
    if "equations" in plant:
        tables = {"fault": {"names": ["f"]}, "disturbance": {"names": ["d"], "bound": 1}}
    case = synth.build_case(
        plant, tolerances={"input_lag": 1}, detector={"method": "diagnostic-observer"}, **tables
    )
    with pytest.raises(Infeasible, match="dead time"):
        synth.design(case)
