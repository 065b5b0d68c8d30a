"""The example of Zhang et al. (2020). Expected figures come from an independent prototype."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import synth
import verify
from synth.contract import Effort
from synth.methods.kalman.sensitivity import minimum_amplitudes
from synth.simulation.runs import play
from tests.methods.kalman.support import simulate
from tests.support import bundled_design

VARIANTS = {"paper": {"detector.variant": "published"}, "updating": {"detector.freeze": False}}


@cache
def example(variant):
    frozen = bundled_design("ltv_sensors")
    return synth.design(frozen.case.replace(VARIANTS[variant])) if variant in VARIANTS else frozen


@pytest.mark.parametrize(
    ("variant", "percent", "tolerance"),
    [("paper", 36.5, 0.5), ("updating", 0.099, 0.015), ("frozen", 0.102, 0.015)],
)
def test_false_alarms(variant, percent, tolerance):
    made = example(variant)
    assert verify.check(made.document()).verdict == "proved"
    alarm = play(made, made.case.tables.scenario[0], 600, 1, faulty=False).trace.alarm
    assert 100 * alarm.mean() == pytest.approx(percent, abs=tolerance)


@pytest.mark.parametrize(
    ("variant", "delays", "tolerance"),
    [
        ("paper", [3.70, 5.71, 4.93, 4.67], 0.2),
        ("updating", [2.21, 4.32, 3.64, 3.28], 0.2),
        ("frozen", [0] * 4, 0.02),
    ],
)
def test_appearance_and_disappearance(variant, delays, tolerance):
    made = example(variant)
    events = made.method.exhibits(made, Effort(runs=100, seed=1))[-1]
    _, appears, delay, gone, clearing, alarmed, _ = zip(*events.rows, strict=True)
    assert (appears[:3], gone[:3]) == ((201, 601, 1001), (401, 801, 1301))
    assert set(delay) == {0} and set(alarmed) == {1}
    assert_allclose(np.reshape(clearing, (4, 3)).mean(axis=1), delays, atol=tolerance)


def test_the_published_threshold_and_the_gain_at_step_1000():
    trace = simulate(example("paper"), 1, 1002, input=("1",)).trace.of_run(0)
    assert trace.threshold[1000] == pytest.approx(2.20536e-4, rel=1e-4)

    k, made = 1000, example("updating")
    A = np.array([[0.96 + 0.01 * np.sin(0.15 * k), 0.16], [0.18, -0.74 + 0.02 * np.cos(0.12 * k)]])
    kicks = np.zeros((3, k + 2, 2))
    kicks[1:, k] = np.eye(2)
    after = np.array([made.run(y, np.ones(k + 2)).extras["state_estimate"][-1] for y in kicks])
    K = np.linalg.solve(A, (after[1:] - after[0]).T)
    assert_allclose(K, [[0.47049, -0.29022], [0.25661, 0.43322]], rtol=1e-4)

    # The paper's condition for a bounded covariance asks for less than 1.
    C = np.array([[0.97, 0.43 + 0.02 * np.cos(0.15 * k)], [-0.65 + 0.01 * np.sin(0.12 * k), 0.86]])
    assert 1.57 < (1 + np.linalg.norm(K @ C, 2)) * np.linalg.norm(A, 2) < 1.69


def test_minimum_detectable_amplitudes():
    found = minimum_amplitudes(example("frozen"))
    assert found.steps == range(1001, 1301)
    assert_allclose(found.at_once[2:], [0.146, 0.139], atol=0.001)
    assert_allclose(found.held[2:], [0.248, 0.139], atol=0.001)
    assert_allclose(found.held_frozen[2:], [0.320, 0.211], atol=0.001)

    fault = (f"{found.at_once[0]} * (k > 1000)", "0")
    alarm = simulate(example("frozen"), 500, 1002, input=("1",), fault=fault).trace.alarm
    assert alarm[:, 1001].mean() == pytest.approx(0.99, abs=0.012)


def test_freezing_keeps_an_offset_in_view_that_the_filter_would_absorb():
    fault = ("0.88 * (k > 1000)", "-0.47 * (k > 1000)")
    missed = [
        1 - simulate(example(variant), 20, 1301, input=("1",), fault=fault).trace.alarm[:, 1001:].mean()
        for variant in ("updating", "frozen")
    ]
    assert missed[0] > 0.9 and missed[1] == 0
