"""The battery string against reference figures from an independent prototype of the same equations."""

import numpy as np
import pytest

from synth.contract import Effort
from tests.methods.attack_robust.plants import battery, errors, played, rmse, simulate

ATTACKS = (0.0, 0.02, 0.1, 0.2)
PLAIN, NOISE, PUBLISHED = {"defence": "none"}, {"estimator": "noise"}, {"variant": "published"}


def test_the_gains_are_the_reference_s():
    assert np.linalg.eigvalsh(battery().parameters.node.Sg) == pytest.approx([0.1574, 1.7809], abs=5e-4)
    assert battery(**NOISE).parameters.estimator.L[-1] == pytest.approx([0.1379, 0.2040, -0.2166], abs=5e-4)
    assert battery().parameters.threshold == pytest.approx(-2 * np.log(0.001))


def test_the_transforms_clear_two_states_where_the_paper_clears_one():
    ours, papers = battery().parameters, battery(**PUBLISHED).parameters
    assert (ours.T @ [2, 1, 1]).tolist() == pytest.approx([0, 0, 1], abs=1e-15)
    assert (papers.T @ [2, 1, 1]).tolist() == [0, -1, 1]
    assert (ours.n1, ours.p1, papers.n1, papers.p1) == (2, 2, 1, 1)


@pytest.mark.parametrize("attack", [0.0, 0.2])
def test_false_alarms_come_at_the_stated_rate_whatever_the_link(attack):
    assert played(battery(attack), "healthy", 2000).trace.alarm[:, 10:].mean() == pytest.approx(
        1e-3, abs=3e-4
    )


def test_the_ramp_is_found_within_a_sample():
    delays = played(battery(), "ramp", 2000).trace.alarm[:, 20:].argmax(axis=1)
    assert delays.mean() == pytest.approx(0.67, abs=0.05)
    assert delays.max() == 1


def test_a_ramp_from_zero_takes_ten_samples():
    trace = played(battery(), "ramp", 2000, fault=("0.1 * max(k - 20, 0)",)).trace
    assert trace.alarm[:, 20:].argmax(axis=1).mean() == pytest.approx(9.9, abs=0.3)


@pytest.mark.parametrize(("delta", "rate"), [(0.017, 1.0), (1, 0.92), (2, 0.73), (3, 0.55), (4, 0.42)])
def test_send_rates(delta, rate):
    assert played(battery(delta=delta), "healthy").trace.sent.mean() == pytest.approx(rate, abs=0.01)


def test_a_sinusoid_sends_most_samples_and_a_step_all():
    assert played(battery(delta=2), "sinusoid").trace.sent.mean() == pytest.approx(0.85, abs=0.01)
    assert played(battery(delta=2), "step").trace.sent[:, 10:].all()


@pytest.mark.parametrize(
    ("settings", "scenario", "expected", "tolerance"),
    [
        (PUBLISHED, "sinusoid", (0.62, 0.62, 0.63, 0.64), 0.05),
        (PUBLISHED | {"initial_bounds": (1, 1, 25)}, "step", (2.84, 2.92, 3.25, 3.63), 0.02),
        (PLAIN, "sinusoid", (0.328, 0.349, 0.428, 0.520), 0.05),
        ({}, "sinusoid", (0.329, 0.350, 0.431, 0.528), 0.05),
        ({"delta": 2}, "sinusoid", (0.399, 0.417, 0.488, 0.576), 0.05),
        (PLAIN, "step", (0.258, 0.568, 1.20, 1.75), 0.05),
        ({"defence": "compensated", "fault_bound": 5}, "step", (0.258, 0.316, 0.893, 1.50), 0.05),
        ({}, "step", (0.258, 0.259, 0.315, 0.66), 0.15),
        (NOISE | PLAIN, "sinusoid", (0.097, 0.135, 0.231, 0.312), 0.05),
        (NOISE, "sinusoid", (0.098, 0.113, 0.166, 0.225), 0.05),
        (NOISE | {"delta": 2}, "sinusoid", (0.153, 0.167, 0.217, 0.273), 0.05),
        (NOISE, "step", (0.060, 0.061, 0.204, 0.62), 0.15),
    ],
)
def test_fault_errors_under_attack(settings, scenario, expected, tolerance):
    found = [rmse(battery(attack, **settings), scenario, 2000) for attack in ATTACKS]
    assert found == pytest.approx(expected, rel=tolerance)


def test_the_default_meets_its_targets():
    assert rmse(battery(), "sinusoid") <= 0.35
    assert rmse(battery(0.1), "step") <= 0.37


@pytest.mark.parametrize(("attack", "ratio"), [(0.0, 1.5), (0.2, 2.7)])
def test_the_compensated_bound_is_that_close_to_the_worst_sample(attack, ratio):
    design = battery(attack, None, defence="compensated")
    worst = np.sqrt(np.mean(errors(design, "sinusoid", 2000) ** 2, axis=0)).max()
    assert design.parameters.compensation.rmse[0] / worst == pytest.approx(ratio, rel=0.1)


def test_an_enormous_disturbance_changes_neither_alarm_nor_estimate():
    design, d = battery(), np.random.default_rng(0).standard_normal((300, 1))
    fault = 3.0 * (np.arange(300) >= 150)[:, None]
    calm, shaken = (design.run(*simulate(design.model, 300, d=size * d, f=fault)) for size in (1, 1e9))
    assert np.array_equal(calm.alarm, shaken.alarm) and calm.alarm[151:].all()
    assert shaken.fault_estimate == pytest.approx(calm.fault_estimate, abs=1e-4)


def test_a_start_far_from_x0_raises_no_alarm():
    design = battery()
    trace = design.run(*simulate(design.model, 100, x0=np.array([0.0, 20.0, -20.0]), noisy=False))
    assert not trace.alarm.any()
    assert trace.suspended.tolist() == [True] + [False] * 99
    assert abs(trace.fault_estimate[-1, 0]) < 1e-6


def test_the_report_compares_the_defences_under_attack():
    design = battery(0.1, defence="compensated")
    shown = {each.title: each for each in design.method.exhibits(design, Effort(runs=50, seed=0))}
    worst = {curve.label: curve.y[-1] for curve in shown["Fault estimate under attack: step"].curves}
    assert worst["defence: gated"] < worst["defence: compensated"] < worst["defence: none"]
    names = [row[1] for row in shown["Error bound and Young's scalars"].rows]
    assert {"tau 1", "rho 1", "bound"} <= set(names)
