"""The statistical methods on a continuous plant whose disturbance moves between samples."""

import numpy as np
import pytest
from scipy.linalg import expm

import verify
from synth.case.case import with_keys
from tests.methods.rigs import designed, watched

DT, PARTS = 0.05, 40
SPRING = {
    "plant": {"time": "continuous", "dt": DT, "A": [[0, 1], [-4, -0.8]], "C": [[1, 0], [0, 1]]},
    "disturbance": {"B": [0, 1], "bound": 1},
    "noise": {"R": [1e-9, 1e-7]},
    "fault": {"D": [1, 0]},
}
HELD = SPRING | {"disturbance": SPRING["disturbance"] | {"held": True}}
HOLD = "Each disturbance is constant between samples."


def shaken(force, steps=400):
    """Readings under forces (runs, steps * PARTS) that change PARTS times in a sample."""
    step = expm(np.array([[0, 1, 0], [-4, -0.8, 1], [0, 0, 0]]) * DT / PARTS)[:2]
    x, y = np.tile([0.5, -1.0], (len(force), 1)), []
    for part in range(steps * PARTS):
        y += [x] if part % PARTS == 0 else []
        x = np.column_stack([x, force[:, part]]) @ step.T
    noise = np.random.default_rng(0).standard_normal((len(force), steps, 2)) * np.sqrt([1e-9, 1e-7])
    return np.stack(y, axis=1) + noise


@pytest.fixture(scope="module")
def healthy():
    """Sines and square waves from slow to twice the sampling rate. At that rate itself, most leaks."""
    phase = 2 * np.pi * np.outer([0.3, 2, 7, 10, 19, 20, 21, 40], (np.arange(400 * PARTS) + 0.5) * DT / PARTS)
    return shaken(np.vstack([np.sin(phase), np.sign(np.sin(phase))]))


def test_the_decoupled_alarm_allows_for_what_leaks_and_not_much_more(healthy):
    design = designed(SPRING, method="attack-robust")
    trace = watched(design, healthy)
    assert trace.alarm.mean(axis=1).max() <= 0.005
    assert np.sqrt(trace.statistic).mean(axis=1).max() > 0.5 * design.parameters.leak.peak
    verification = verify.check(design.document())
    assert verification.verdict == "proved" and HOLD not in verification.assumed


@pytest.mark.parametrize("method", ["kalman", "attack-robust"])
def test_a_design_for_a_held_disturbance_says_so_and_needs_it(method, healthy):
    design = designed(HELD, method=method)
    assert HOLD in verify.check(design.document()).assumed
    assert watched(design, healthy).alarm[1].mean() > 0.2


@pytest.mark.parametrize("detector", [{"method": "kalman"}, {"method": "tobit", "evaluation": "chi-square"}])
def test_a_filter_counts_what_moves_as_further_noise(detector, healthy):
    design = designed(SPRING, **detector)
    assert verify.check(design.document()).verdict == "proved"
    assert watched(design, healthy).alarm.mean(axis=1).max() <= 0.005


def test_a_leak_that_is_understated_or_left_out_is_refuted():
    document = designed(SPRING, method="attack-robust").document()
    held = designed(HELD, method="attack-robust").document()
    for edited in (
        with_keys(document, {"parameters.leak.peak": 0.7 * document["parameters"]["leak"]["peak"]}),
        with_keys(document, {"case.disturbance.bound": [2], "model.bound": [2]}),
        with_keys(held, {"case.disturbance.held": False}),
    ):
        assert "leak bounded" in [claim.name for claim in verify.check(edited).failures]
